"""A real Prometheus, with the chart's rules, scrapes a real server under load."""

import json
import math
import re
from urllib.parse import urlencode

import pytest
import yaml
from chart import CHART, KEDA, MONITORED, ROOT, Release
from issuer import Issuer
from kubelet import Pod
from processes import eventually, free_ports, get, is_refused, round_trip, run, running
from rounds import Contributors, open_local_round, runner

RULES = [
    rule
    for group in yaml.safe_load((CHART / "monitoring/rules.yaml").read_text())["groups"]
    for rule in group["rules"]
]
MANUAL = (ROOT / "docs/monitoring.md").read_text()
# A sum has one ciphertext for its values, and one for its weight.
DECRYPTED = {"model": 600, "next": 101, "sums": 2}


class Cluster:
    """One release of one pod, and a Prometheus that labels it as the ServiceMonitor says."""

    def __init__(self, folder, key_files):
        grpc, admin, self.port = free_ports(3)
        listen = {"address": "127.0.0.1", "grpcPort": grpc, "adminPort": admin}
        self.contributors = Contributors(folder / "contributors")
        values = {"listen": listen, "access": {"*": ["node-1"]}, "aggregators": {"*": ["node-1"]}}
        values["rosters"] = {"sums": self.contributors.roster}
        tls = {"secretName": "server-tls", "clientCrl": {"secretName": "revoked"}}
        self.release = Release({"tls": tls} | MONITORED | KEDA | values)
        self.authority, self.folder = Issuer(folder / "certs"), folder
        secrets = {"keys": key_files, "server-tls": self.authority.secret}
        secrets["revoked"] = {"ca.crl": self.authority.revoke()}
        self.pod = Pod(self.release, folder / "pod", secrets)
        self.rules = self.release.one("PrometheusRule")["spec"]

    def run_prometheus(self):
        (endpoint,) = self.release.one("ServiceMonitor")["spec"]["endpoints"]
        target = f"127.0.0.1:{self.pod.ports[endpoint['port']]}"
        scrape = {
            "job_name": "serviceMonitor/training/fl-paillierd/0",
            "metrics_path": endpoint["path"],
            "static_configs": [{"targets": [target], "labels": {"namespace": "training"}}],
            "relabel_configs": [
                {re.sub("([A-Z])", r"_\1", field).lower(): value for field, value in step.items()}
                for step in endpoint["relabelings"]
            ],
        }
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": ["rules.yaml"],
            "scrape_configs": [scrape],
        }
        (self.folder / "rules.yaml").write_text(yaml.safe_dump(self.rules))
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        address = f"--web.listen-address=127.0.0.1:{self.port}"
        return running("prometheus", address, *files, cwd=self.folder)

    def load(self):
        def client(node, key):
            return self.authority.client(self.pod, node, key)

        round_trip(client("node-1", "model"), range(600), "--plaintext-bits=32")
        round_trip(client("node-1", "next"), range(101), "--plaintext-bits=0")
        sums = client("node-1", "sums")
        open_local_round(sums, self.contributors).approve().check(runner(sums))
        is_refused(client("node-2", "model"), "may not decrypt")

    def query(self, query):
        """Each series' labels and value. NaN, which a panel shows as a gap, is not data."""
        status, body = get(self.port, "/api/v1/query?" + urlencode({"query": query}))
        assert status == 200, body
        series = [(s["metric"], float(s["value"][1])) for s in json.loads(body)["data"]["result"]]
        return [(labels, value) for labels, value in series if not math.isnan(value)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, key_files, sum_only_key):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"), key_files | sum_only_key)
    with cluster.pod.run(), cluster.run_prometheus():
        cluster.pod.wait_until_ready()
        cluster.metrics_at_start = cluster.pod.metrics()
        eventually(lambda: bool(cluster.query("paillierd_ready == 1")))
        cluster.load()
        # The refusal came last, so the rules have seen all the load once it is well in the past.
        recorded = 'job_cause:paillierd_refusals:rate5m{cause="permission_denied"}'
        eventually(lambda: bool(cluster.query(f"{recorded} offset 3s > 0")))
        yield cluster


def test_the_counter_equals_the_number_decrypted(cluster):
    counted = cluster.query("sum by (key) (paillierd_decryptions_total)")
    assert {labels["key"]: value for labels, value in counted} == DECRYPTED


def test_the_round_is_counted(cluster):
    counted = cluster.query("paillierd_rounds_total")
    assert {labels["event"]: value for labels, value in counted} == {"opened": 1, "approved": 1}


def test_promtool_accepts_the_exposition(cluster):
    run("promtool", "check", "metrics", stdin=cluster.pod.metrics())


def test_every_series_is_there_from_the_start(cluster):
    def series(text):
        return dict(re.findall(r"^(paillierd\S+) (\S+)$", text, re.M))

    start = series(cluster.metrics_at_start)
    assert start.keys() == series(cluster.pod.metrics()).keys()
    events = [name for name in start if re.match("paillierd_(decrypt|request|refusal|fault)", name)]
    assert {float(start[name]) for name in events} == {0}


def test_every_rule_finds_data_and_only_this_releases(cluster):
    for rule in [rule for group in cluster.rules["groups"] for rule in group["rules"]]:
        query = rule.get("record") or re.fullmatch(r"(.*)\s[<>] [\d.]+\s*", rule["expr"], re.S)[1]
        found = cluster.query(query)
        assert found, rule
        assert {(s["job"], s["namespace"]) for s, _ in found} == {("fl-paillierd", "training")}
        selectors = re.findall(r"(?:\bup\b|[\w:]*paillierd_[\w:]+)(\{[^}]*)?", rule["expr"])
        assert selectors
        assert all('job="fl-paillierd", namespace="training"' in each for each in selectors), rule


def test_no_alert_fires_on_a_healthy_server(cluster):
    assert not cluster.query('ALERTS{alertstate="firing"}')
    groups = json.loads(get(cluster.port, "/api/v1/rules")[1])["data"]["groups"]
    assert [rule["health"] for group in groups for rule in group["rules"]] == ["ok"] * len(RULES)


@pytest.mark.parametrize("namespace, job", [("training", "fl-paillierd"), (".*", ".*")])
def test_every_query_of_the_dashboard_finds_data(cluster, namespace, job):
    def fill(query, job=job):
        query = query.replace("$namespace", namespace).replace("$job", job)
        return query.replace("$__rate_interval", "10m")

    data = cluster.release.all("ConfigMap")["fl-paillierd-dashboard"]["data"]
    dashboard = json.loads(data["paillierd.json"])
    for panel in [panel for panel in dashboard["panels"] if panel["type"] != "row"]:
        for target in panel["targets"]:
            found = cluster.query(fill(target["expr"]))
            assert found, panel["title"]
            for label in re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", "")):
                assert all(label in labels for labels, _ in found), panel["title"]
            assert not cluster.query(fill(target["expr"], job="another")), panel["title"]
    for variable in dashboard["templating"]["list"][1:]:
        query, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert label in cluster.query(fill(query))[0][0]


def test_kedas_query_gives_one_number(cluster):
    (trigger,) = cluster.release.one("ScaledObject")["spec"]["triggers"]
    assert len(cluster.query(trigger["metadata"]["query"])) == 1


def test_the_manual_lists_every_metric_and_cause(cluster):
    metrics = cluster.pod.metrics()
    documented = set(re.findall(r"^\| `(paillierd_\w+)", MANUAL, re.M))
    assert set(re.findall(r"^# TYPE (\w+)", metrics, re.M)) == documented
    assert all(f"`{cause}`" in MANUAL for cause in re.findall(r'cause="(\w+)"', metrics))
    assert all(f"`{rule['record']}`" in MANUAL for rule in RULES if "record" in rule)


def test_the_rules_name_only_label_values_that_exist(cluster):
    metrics = cluster.pod.metrics()
    for rule in RULES:
        for label, values in re.findall(r'(\w+)(?:=~?|!=)"([^"]+)"', rule["expr"]):
            for value in values.split("|"):
                assert label == "job" or f'{label}="{value}"' in metrics, rule


@pytest.mark.parametrize("rule", [r for r in RULES if "alert" in r], ids=lambda r: r["alert"])
def test_an_alert_has_a_runbook_and_is_tested_both_ways(rule):
    name = rule["alert"]
    assert rule["annotations"]["runbook_url"] == f"docs/monitoring.md#{name.lower()}"
    assert f"\n### {name}\n" in MANUAL
    tests = yaml.safe_load((ROOT / "deploy/tests/alerts.yaml").read_text())["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", [])]
    assert {"exp_alerts" in case for case in cases if case["alertname"] == name} == {True, False}
