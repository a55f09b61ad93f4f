{{- include "paillierd.check" . -}}
{{- $volumes := include "paillierd.volumes" . | fromYaml -}}
{{- $host := .Values.listen.address -}}
{{- $host = contains ":" $host | ternary (print "[" $host "]") $host -}}
{{- $shutdown := .Values.shutdown -}}
apiVersion: apps/v1
kind: Deployment
{{ include "paillierd.metadata" (list . "") }}
spec:
  {{- with include "paillierd.replicas" . }}
  replicas: {{ . }}
  {{- end }}
  strategy:
    {{- if .Values.strategy }}
    {{- toYaml .Values.strategy | nindent 4 }}
    {{- else if .Values.fpga.resource }}
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
    {{- else }}
    rollingUpdate: {maxSurge: 25%, maxUnavailable: 0}
    {{- end }}
  # Clients must find a new pod in DNS before the one that it replaces goes.
  minReadySeconds: {{ int $shutdown.delaySeconds }}
  selector:
    matchLabels:
      {{- include "paillierd.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "paillierd.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      # A Service named paillierd would add variables that start with PAILLIERD_, as settings do.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add $shutdown.delaySeconds $shutdown.drainSeconds 5 }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: paillierd
          image: {{ include "paillierd.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - serve
            - --keys=/etc/paillierd/keys
            {{- if $volumes.identity }}
            - {{ print "--unseal-with=/etc/paillierd/identity/" .Values.keys.unsealWith.key | quote }}
            {{- end }}
            - --listen={{ $host }}:{{ int .Values.listen.grpcPort }}
            - --admin-listen={{ $host }}:{{ int .Values.listen.adminPort }}
            - --backend={{ if .Values.fpga.resource }}fpga{{ else }}{{ .Values.backend }}{{ end }}
            - --workers={{ include "paillierd.workers" . }}
            - --shutdown-delay={{ int $shutdown.delaySeconds }}s
            - --drain-timeout={{ int $shutdown.drainSeconds }}s
            {{- if .Values.dangerNoAuth }}
            - --danger-no-auth
            {{- else }}
            - --config=/etc/paillierd/config/paillierd.toml
            - --tls-cert=/etc/paillierd/tls/tls.crt
            - --tls-key=/etc/paillierd/tls/tls.key
            - --client-ca=/etc/paillierd/tls/client-ca.crt
            {{- end }}
            {{- if include "paillierd.hasCrl" . }}
            - --client-crl=/etc/paillierd/tls/client.crl
            {{- end }}
            {{- with include "paillierd.ledgerFlags" . }}{{ trim . | nindent 12 }}{{ end }}
            {{- include "paillierd.flags" . | indent 12 }}
          {{- with .Values.extraEnv }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - {name: grpc, containerPort: {{ int .Values.listen.grpcPort }}}
            - {name: admin, containerPort: {{ int .Values.listen.adminPort }}}
          # The kubelet has no client certificate, so it cannot probe the gRPC port.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 3
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- include "paillierd.resources" . | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          # Whole volumes, since a subPath mount never sees an update.
          volumeMounts:
            {{- range $name, $_ := $volumes }}
            - {name: {{ $name }}, mountPath: /etc/paillierd/{{ $name }}, readOnly: true}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        {{- range $name, $source := $volumes }}
        - {{ set $source "name" $name | toYaml | nindent 10 | trim }}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      affinity:
        {{- include "paillierd.affinity" . | nindent 8 }}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "priorityClassName" "tolerations" "topologySpreadConstraints" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
