"""Renders the chart with Helm's own library."""

from pathlib import Path

import helm_python
import yaml

ROOT = Path(__file__).parents[2]
CHART = ROOT / "deploy/helm"

REQUIRED = {"image": {"repository": "registry.example/paillierd"}, "keys": {"secretName": "keys"}}
OWN_TLS = {"tls": {"secretName": "server-tls"}}
SEALED = {"keys": {"secretName": "keys", "unsealWith": {"secretName": "identity"}}}
MONITORED = {
    "monitoring": {part: {"enabled": True} for part in ["serviceMonitor", "rules", "dashboard"]}
}
KEDA = {"autoscaling": {"mode": "keda", "keda": {"prometheusUrl": "http://prometheus:9090"}}}
CERT_MANAGER = {"tls": {"certManager": {"enabled": True, "clients": ["node-1", "node-2"]}}}
ACCESS = {"access": {"model": ["node-1", "spiffe://example.org/node-2"], "*": ["admin"]}}
LEDGER = {"location": "postgres://paillierd@db/ledger", "password": {"secretName": "db"}}
COMBINATIONS = {
    "sum-only": OWN_TLS
    | {
        "aggregators": {"model": ["hub"]},
        "rosters": {"model": 'group="a" ssh-ed25519 AAAA\n', "old": None},
    }
    | {"ledger": LEDGER | {"ca": {"configMapName": "no"}}}
    | {"networkPolicy": {"egress": [{"ports": [{"port": 5432}]}]}},
    "least": OWN_TLS,
    "no-auth": {"dangerNoAuth": True},
    "cert-manager-hpa": CERT_MANAGER | ACCESS | MONITORED | {"autoscaling": {"mode": "hpa"}},
    "issuer-keda": {
        "tls": {
            "certManager": {
                "enabled": True,
                "issuerRef": {"name": "company", "kind": "ClusterIssuer"},
                "dnsNames": ["*.fl.example"],
                "ipAddresses": ["192.0.2.1"],
            },
            "clientCa": {"configMapName": "nodes", "key": "bundle.pem"},
        },
        "autoscaling": {
            "mode": "keda",
            "keda": {
                "prometheusUrl": "https://mimir/prometheus",
                "metadata": {"authModes": "bearer"},
                "authenticationRef": {"name": "mimir"},
            },
        },
    },
    "fpga": OWN_TLS | {"fpga": {"resource": "example.com/xdma"}, "preferIfma": False},
    "bare": OWN_TLS
    | {"networkPolicy": {"enabled": False}, "podDisruptionBudget": {"enabled": False}}
    | {"spreadOver": [], "resources": None, "workers": 3, "config": {"log_format": None}},
    # Unquoted, YAML would read these as booleans, numbers and nothing.
    "odd-names": MONITORED
    | {"fullnameOverride": "no", "keys": {"secretName": "1e3"}, "priorityClassName": "null"}
    | {"tls": {"certManager": {"enabled": True, "clients": ["on", "010"]}}}
    | {"autoscaling": {"mode": "hpa"}, "spreadOver": ["true"]},
    "sealed-crl": SEALED | {"tls": {"secretName": "a", "clientCrl": {"configMapName": "off"}}},
    "secret-store": OWN_TLS
    | {"keys": {"secretName": "keys", "unsealWith": {"volume": {"csi": {"driver": "a.example"}}}}},
    # As after `helm upgrade --reuse-values` from a chart that did not have these.
    "reused-values": {
        "keys": {"secretName": "keys", "unsealWith": None},
        "tls": {"secretName": "a", "clientCrl": None},
        "service": {"externalTrafficPolicy": None},
        "networkPolicy": {"egress": None},
    }
    | dict.fromkeys(["aggregators", "rosters", "ledger"]),
    "odd-names-keda": OWN_TLS | KEDA | {"fullnameOverride": "null"},
    "customised": {
        "image": {"repository": "localhost:5000/paillierd", "digest": "sha256:" + "0" * 64},
        "imagePullSecrets": [{"name": "pull"}],
        "tls": {"secretName": "123", "clientCa": {"secretName": "true"}},
        "listen": {"address": "::"},
        "service": {
            "type": "LoadBalancer",
            "externalTrafficPolicy": "Local",
            "annotations": {"a": "b"},
            "loadBalancerSourceRanges": ["192.0.2.0/24"],
        },
        "networkPolicy": {"grpcFrom": [{"ipBlock": {"cidr": "192.0.2.0/24"}}], "adminFrom": []},
        "podDisruptionBudget": {"maxUnavailable": "25%"},
        "monitoring": {
            "serviceMonitor": {"enabled": True, "labels": {"release": "stack"}},
            "dashboard": {"enabled": True, "annotations": {"grafana_folder": "FL"}},
        },
        "topologySpreadConstraints": [
            {"topologyKey": "rack", "maxSkew": 2, "whenUnsatisfiable": "DoNotSchedule"}
            | {"labelSelector": {"matchLabels": {"team": "fl"}}}
        ],
        "nodeSelector": {"pool": "keys"},
        "tolerations": [{"key": "keys", "operator": "Exists"}],
        "priorityClassName": "high",
        "strategy": {"type": "Recreate"},
        "podAnnotations": {"a": "b"},
        "podLabels": {"team": "fl", "app.kubernetes.io/name": "other"},
        "extraEnv": [{"name": "PAILLIERD_AUDIT_FILE", "value": "/audit/log"}],
        "extraVolumes": [{"name": "audit", "emptyDir": {}}],
        "extraVolumeMounts": [{"name": "audit", "mountPath": "/audit"}],
    },
}


class Release:
    def __init__(self, values, name="fl", namespace="training"):
        self.values = REQUIRED | values
        with helm_python.Chart.load(CHART) as chart:
            chart.validate_schema(self.values)
            files = chart.render(self.values, name=name, namespace=namespace)
        self.notes = files.pop("paillierd/templates/NOTES.txt")
        self.objects = [
            item for text in files.values() for item in yaml.safe_load_all(text) if item
        ]
        self.pod = self.one("Deployment")["spec"]["template"]
        (self.container,) = self.pod["spec"]["containers"]

    def all(self, kind):
        return {item["metadata"]["name"]: item for item in self.objects if item["kind"] == kind}

    def one(self, kind):
        (item,) = self.all(kind).values()
        return item

    def flag(self, name):
        (flag,) = [flag for flag in self.container["args"] if flag.startswith(f"--{name}=")]
        return flag.partition("=")[2]
