"""Renders the chart with Helm's own library."""

from pathlib import Path

import helm_python
import yaml

ROOT = Path(__file__).parents[2]
CHART = ROOT / "deploy/helm"

REQUIRED = {"image": {"repository": "registry.example/paillierd"}, "keys": {"secretName": "keys"}}
OWN_TLS = {"tls": {"secretName": "server-tls"}}
MONITORED = {
    "monitoring": {part: {"enabled": True} for part in ["serviceMonitor", "rules", "dashboard"]}
}
KEDA = {"autoscaling": {"mode": "keda", "keda": {"prometheusUrl": "http://prometheus:9090"}}}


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
