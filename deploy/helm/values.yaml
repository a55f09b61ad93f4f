# Three things have no default: image.repository, keys.secretName, and a source of TLS.
# docs/deploy.md walks through an installation.

image:
  # Where you pushed the image that the Dockerfile builds.
  repository: ""
  # The chart's appVersion, if empty.
  tag: ""
  # sha256:..., which takes the place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

keys:
  # An existing Secret with one NAME.key or NAME.key.age entry a key. The chart takes no key as a
  # value, since Helm keeps values in its release history. For a split key, install one release
  # for each holder, whose Secret has only that holder's share.
  secretName: ""
  # The age identity that opens sealed keys.
  unsealWith:
    # An existing Secret of its own,
    secretName: ""
    # or the source of any volume, such as {csi: {...}} for a secret store.
    volume: {}
    # The Secret's entry, or the file in the volume.
    key: identity.txt

# Who may decrypt: a key's name, or "*" for every key, and the DNS or URI names of the callers'
# certificates. Everything else is denied. A change takes effect without a restart.
#   model: [node-1, spiffe://example.org/node-2]
access: {}

# For sum-only keys: who may open rounds and have sums approved, in the same form.
aggregators: {}
# Their contributors: a key's name, and the text of its roster. A change takes effect without a
# restart. Try --set-file rosters.model=model.contributors.
rosters: {}
# Where they record their rounds.
ledger:
  # postgres://USER@HOST/DATABASE, without the password; it needs networkPolicy.egress too. Or, for
  # pods on one node, the path of an SQLite file in one of extraVolumes. If empty, each pod keeps
  # the rounds that it opened in memory.
  location: ""
  # An existing Secret that holds PostgreSQL's password.
  password:
    secretName: ""
    key: password
  # The authorities that vouch for PostgreSQL, unless those of the image do.
  ca:
    secretName: ""
    configMapName: ""
    key: ca.crt

tls:
  # An existing Secret with tls.crt, tls.key and, unless clientCa is set, ca.crt.
  secretName: ""
  # Or have cert-manager issue and renew the certificates.
  certManager:
    enabled: false
    # {name, kind, group}. If empty, the release gets a CA of its own.
    issuerRef: {}
    duration: 2160h
    # Names and addresses of the server, besides those of its two Services.
    dnsNames: []
    ipAddresses: []
    clusterDomain: cluster.local
    # DNS names to issue callers' certificates for, each into the Secret FULLNAME-client-NAME.
    clients: []
  # The authorities that vouch for callers, if they are not in the server's own ca.crt.
  clientCa:
    secretName: ""
    configMapName: ""
    key: ca.crt
  # The revocation lists of those authorities. A change takes effect without a restart.
  clientCrl:
    secretName: ""
    configMapName: ""
    key: ca.crl

# No TLS and no access rules: anyone who can connect may decrypt with every key.
dangerNoAuth: false

# auto, ifma, avx2, portable or gmp.
backend: auto
# Threads for arithmetic. 0 means the whole cores of the CPU limit, or else of the CPU request.
workers: 0
# Any other setting, under its name in the server's config file
# (docs/configuration.md). A change restarts the pods.
config:
  log_format: json

fpga:
  # The extended resource under which a device plugin offers a card. If set, each pod takes one card
  # and runs --backend fpga.
  resource: ""

# A request that is left out equals its limit. The server needs memory for twice
# config.max_buffered_bytes plus config.max_shared_bytes, which is 320Mi by default.
resources:
  limits:
    cpu: 2
    memory: 512Mi

# Unused while autoscaling is on.
replicaCount: 2

autoscaling:
  # none, hpa (on CPU) or keda (on queued ciphertexts).
  mode: none
  # A short burst ends before new pods arrive, so size the floor for one round of training.
  minReplicas: 2
  maxReplicas: 8
  behavior:
    scaleDown:
      # Longer than the pause between rounds, so that the pods of one round serve the next.
      stabilizationWindowSeconds: 600
  hpa:
    targetCpuPercent: 60
  keda:
    # The Prometheus that scrapes this release, such as http://prometheus-operated.monitoring:9090.
    prometheusUrl: ""
    # The queue to aim for, as a mean over a minute.
    queuedPerReplica: 1000
    # More of the trigger's metadata, and its authenticationRef, for a Prometheus that needs them.
    metadata: {}
    authenticationRef: {}

shutdown:
  # A stopping pod takes calls for this long, while its address leaves the Services and DNS.
  delaySeconds: 10
  # It then waits this long for calls in flight. The grace period is the sum and five seconds more.
  drainSeconds: 25

listen:
  # "::" on an IPv6 cluster.
  address: 0.0.0.0
  grpcPort: 50051
  adminPort: 9464

# The ordinary Service, for gRPC alone. The headless one also has the admin port.
service:
  type: ClusterIP
  annotations: {}
  # Local keeps an outside caller's address for the network policy and the audit record. Only nodes
  # that run a pod then take calls. If empty, Kubernetes uses Cluster, which hides the address.
  externalTrafficPolicy: ""
  loadBalancerSourceRanges: []

# Pods take connections from these peers only. An empty list admits nobody.
networkPolicy:
  enabled: true
  grpcFrom:
    - podSelector: {}
  adminFrom:
    - namespaceSelector: {}
      podSelector:
        matchLabels:
          app.kubernetes.io/name: prometheus
  # A NetworkPolicy's egress rules. Without any, pods may open no connection and look up no name.
  egress: []

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

monitoring:
  serviceMonitor:
    enabled: false
    interval: 15s
    # Whatever labels your Prometheus selects by, such as release: kube-prometheus-stack.
    labels: {}
  rules:
    enabled: false
    labels: {}
    # Names of alerts to leave out.
    disabled: []
    # The URL at which your on-call staff can read docs/monitoring.md. Each alert then links to its
    # section. If empty, it only names the section.
    runbookUrl: ""
  dashboard:
    # A ConfigMap for Grafana's sidecar. One dashboard shows every release.
    enabled: false
    labels:
      grafana_dashboard: "1"
    annotations: {}

# Prefer nodes that Node Feature Discovery has labelled as having AVX-512 IFMA.
preferIfma: true
# Spread pods over the values of these node labels, as far as there is room. A node may lack one.
spreadOver: [kubernetes.io/hostname, topology.kubernetes.io/zone]
# Takes the place of spreadOver.
topologySpreadConstraints: []
affinity: {}
nodeSelector: {}
tolerations: []
priorityClassName: ""

# If empty, a new pod is ready before an old one stops. With an FPGA, the old one frees its card first.
strategy: {}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  # The mounted Secrets belong to root, and this group may read them.
  fsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

podAnnotations: {}
podLabels: {}
extraEnv: []
# For an audit file, say.
extraVolumes: []
extraVolumeMounts: []
fullnameOverride: ""
