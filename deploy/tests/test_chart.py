"""What the chart renders, checked against the schemas of Kubernetes and of each custom resource."""

import importlib
import json
import re

import helm_python
import kubernetes_validate
import pytest
import yaml
from chart import (
    ACCESS,
    CERT_MANAGER,
    CHART,
    COMBINATIONS,
    KEDA,
    LEDGER,
    MONITORED,
    OWN_TLS,
    ROOT,
    Release,
)

CUSTOM_RESOURCES = {
    "cert-manager.io/v1": "cert_manager.v1",
    "keda.sh/v1alpha1": "keda.v1alpha1",
    "monitoring.coreos.com/v1": "prometheus_operator.v1",
}


@pytest.fixture(scope="module", params=COMBINATIONS)
def release(request):
    return Release(COMBINATIONS[request.param])


def test_it_lints(release):
    report = helm_python.lint(CHART, release.values, strict=True, kube_version="v1.27.0")
    assert not report["errors"]
    assert not [message for message in report["messages"] if message["severity"] > 1]


def test_every_object_validates_strictly(release):
    for item in release.objects:
        validate(item)


@pytest.mark.parametrize("kind", ["Deployment", "Certificate", "ScaledObject", "ServiceMonitor"])
def test_validation_notices_an_unknown_field(kind):
    item, *_ = Release(CERT_MANAGER | KEDA | MONITORED).all(kind).values()
    item["spec"]["misspelt"] = 1
    with pytest.raises((AssertionError, kubernetes_validate.ValidationError)):
        validate(item)


def validate(item):
    if item["apiVersion"] not in CUSTOM_RESOURCES:
        for version in ["1.27", "1.37"]:
            kubernetes_validate.validate(item, version, strict=True)
        return
    models = importlib.import_module(f"cloudcoil.models.{CUSTOM_RESOURCES[item['apiVersion']]}")
    parsed = getattr(models, item["kind"]).model_validate(item)
    # The models drop unknown fields and convert types, and either shows as a difference.
    assert parsed.model_dump(mode="json", by_alias=True, exclude_unset=True) == item


def test_references_lead_somewhere(release):
    """No schema sees these."""
    labels = release.pod["metadata"]["labels"].items()
    ports = {port["name"]: port["containerPort"] for port in release.container["ports"]}
    for item in release.objects:
        match item["kind"], item.get("spec"):
            case "Deployment" | "PodDisruptionBudget", spec:
                assert spec["selector"]["matchLabels"].items() <= labels
            case "NetworkPolicy", spec:
                assert spec["podSelector"]["matchLabels"].items() <= labels
                assert all(rule["ports"][0]["port"] in ports.values() for rule in spec["ingress"])
            case "Service", spec:
                assert spec["selector"].items() <= labels
                assert all(ports[port["targetPort"]] == port["port"] for port in spec["ports"])
            case "HorizontalPodAutoscaler" | "ScaledObject", spec:
                assert (
                    "replicas"
                    not in release.all("Deployment")[spec["scaleTargetRef"]["name"]]["spec"]
                )
            case "ServiceMonitor", spec:
                wanted = spec["selector"]["matchLabels"].items()
                services = release.all("Service").values()
                (service,) = [s for s in services if wanted <= s["metadata"]["labels"].items()]
                assert spec["endpoints"][0]["port"] in [p["name"] for p in service["spec"]["ports"]]
            case "Certificate", {"issuerRef": {"kind": "Issuer", "name": name}}:
                assert name in release.all("Issuer")
            case "Issuer", {"ca": {"secretName": name}}:
                assert release.all("Certificate")[name]["spec"]["secretName"] == name


def test_the_defaults_are_locked_down():
    release = Release(OWN_TLS)
    pod, security = release.pod["spec"], release.container["securityContext"]
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert pod["automountServiceAccountToken"] is pod["enableServiceLinks"] is False
    assert security["readOnlyRootFilesystem"] and security["allowPrivilegeEscalation"] is False
    assert security["capabilities"] == {"drop": ["ALL"]}
    assert all(mount["readOnly"] for mount in release.container["volumeMounts"])
    policy = release.one("NetworkPolicy")["spec"]
    assert "Egress" in policy["policyTypes"] and "egress" not in policy
    assert policy["ingress"][0]["from"] == [{"podSelector": {}}]
    exposed = release.all("Service")["fl-paillierd"]["spec"]["ports"]
    assert [port["name"] for port in exposed] == ["grpc"]
    assert "nobody may decrypt" in release.notes


def test_a_ledger_needs_egress_and_gets_just_what_is_listed():
    warning, rules = "cannot reach the ledger", [{"ports": [{"port": 5432}]}]
    assert warning in Release(OWN_TLS | {"ledger": LEDGER}).notes
    release = Release(OWN_TLS | {"ledger": LEDGER, "networkPolicy": {"egress": rules}})
    assert release.one("NetworkPolicy")["spec"]["egress"] == rules and warning not in release.notes


def test_an_image_from_before_sum_only_keys_gets_no_setting_that_it_lacks():
    release = Release(OWN_TLS | ACCESS)
    assert not re.search("aggregator|ledger", json.dumps(release.objects))


def test_an_empty_list_of_peers_admits_nobody():
    release = Release(OWN_TLS | {"networkPolicy": {"grpcFrom": [], "adminFrom": []}})
    assert release.one("NetworkPolicy")["spec"]["ingress"] == []


@pytest.mark.parametrize(
    "values, complaint",
    [
        (OWN_TLS | {"keys": {}}, "set keys.secretName"),
        (OWN_TLS | {"image": {}}, "set image.repository"),
        ({}, "mutual TLS needs"),
        (OWN_TLS | {"dangerNoAuth": True}, "cannot be combined"),
        (ACCESS | {"dangerNoAuth": True}, "cannot be combined"),
        ({"dangerNoAuth": "false"}, "dangerNoAuth"),
        ({"tls": {"secretName": "a", "certManager": {"enabled": True}}}, "only one of tls.secr"),
        ({"tls": {"secretName": "a", "certManager": {"clients": ["a"]}}}, "clients needs"),
        (
            {"tls": {"secretName": "a", "clientCa": {"secretName": "b", "configMapName": "c"}}},
            "only one of tls.clientCa",
        ),
        (
            {"tls": {"secretName": "a", "clientCrl": {"secretName": "b", "configMapName": "c"}}},
            "only one of tls.clientCrl",
        ),
        ({"dangerNoAuth": True, "tls": {"clientCrl": {"secretName": "a"}}}, "cannot be combined"),
        (OWN_TLS | {"keys": {"secretName": "a", "unsealWith": {"secretName": "a"}}}, "of its own"),
        (OWN_TLS | {"image": {"repository": "example/paillierd:1"}}, "repository"),
        (OWN_TLS | {"acess": {}}, "acess"),
        (OWN_TLS | {"access": {"model": "node-1"}}, "model"),
        (OWN_TLS | {"access": {"model": ["*.example"]}}, "model"),
        (OWN_TLS | {"access": {"model": ["a,other=b"]}}, "model"),
        (OWN_TLS | {"access": {"a=b": ["node"]}}, "a=b"),
        ({"dangerNoAuth": True, "aggregators": {"a": ["b"]}}, "cannot be combined"),
        (OWN_TLS | {"aggregators": {"model": ["a,other=b"]}}, "model"),
        (OWN_TLS | {"rosters": {"*": ""}}, "*"),
        (OWN_TLS | {"rosters": {"a": "-----BEGIN OPENSSH PRIVATE KEY-----"}}, "has a private key"),
        (OWN_TLS | {"ledger": {"location": "postgres://a:b@db/c"}}, "has a password"),
        (OWN_TLS | {"ledger": {"location": "postgres://db/c?password=b"}}, "has a password"),
        (OWN_TLS | {"ledger": {"location": "ledger.sqlite"}}, "an absolute path"),
        (OWN_TLS | {"ledger": LEDGER | {"location": ""}}, "need a postgres:// URL"),
        (
            OWN_TLS | {"ledger": LEDGER | {"ca": {"secretName": "a", "configMapName": "b"}}},
            "only one of ledger.ca",
        ),
        (OWN_TLS | {"networkPolicy": {"egress": [{}]}}, "egress"),
        (OWN_TLS | {"networkPolicy": {"egress": [{"to": []}]}}, "egress"),
        (OWN_TLS | {"config": {"danger_no_auth": True}}, "use the value dangerNoAuth"),
        (OWN_TLS | {"config": {"drain_timeout": "5m"}}, "use the value shutdown"),
        (OWN_TLS | {"config": {"max-queued": 5}}, "max-queued"),
        (OWN_TLS | {"config": {"max_bufered_bytes": "1GiB"}}, "max_bufered_bytes"),
        (OWN_TLS | {"config": {"max_buffered_bytes": "lots"}}, "max_buffered_bytes"),
        (OWN_TLS | {"service": {"loadBalancerSourceRanges": ["192.0.2.0/24"]}}, "needs service"),
        (OWN_TLS | {"service": {"externalTrafficPolicy": "Local"}}, "needs service.type"),
        (OWN_TLS | {"resources": {"requests": {"cpu": "2001m"}}}, "2001m, above its limit of 2"),
        (OWN_TLS | {"resources": {"requests": {"memory": "537M"}}}, "above its limit of 512Mi"),
        (OWN_TLS | {"resources": {"limits": {"memory": "64MBx"}}}, "memory"),
        (OWN_TLS | {"resources": {"limits": {"memory": "512m"}}}, "memory"),
        (OWN_TLS | {"resources": {"limits": {"cpu": None}}}, "set workers"),
        (OWN_TLS | {"resources": None, "workers": 1, "autoscaling": {"mode": "hpa"}}, "request"),
        (OWN_TLS | {"autoscaling": {"mode": "keda"}}, "prometheusUrl"),
        (OWN_TLS | {"autoscaling": {"minReplicas": 9}}, "above"),
        (OWN_TLS | {"listen": {"adminPort": 50051}}, "must differ"),
        (OWN_TLS | {"networkPolicy": {"grpcFrom": [{}]}}, "grpcFrom"),
        (OWN_TLS | {"backend": "gmp", "fpga": {"resource": "a.b/c"}}, "leave backend"),
        (OWN_TLS | {"monitoring": {"rules": {"enabled": True, "disabled": ["Pai"]}}}, "not an al"),
    ],
)
def test_bad_values_are_refused_by_name(values, complaint):
    with pytest.raises(helm_python.HelmError, match=re.escape(complaint)):
        Release(values)


@pytest.mark.parametrize(
    "limit, request_, workers",
    [(4, None, 4), ("16", 1, 16), ("2500m", None, 2), (1.5, None, 1), ("250m", None, 1)]
    + [(0.5, None, 1), ("3.9", None, 3), (None, "6000m", 6)],
)
def test_workers_match_the_cpu_limit(limit, request_, workers):
    resources = {"limits": {"cpu": limit}, "requests": {"cpu": request_} if request_ else {}}
    release = Release(OWN_TLS | {"resources": resources})
    assert release.flag("workers") == str(workers)
    assert release.container["resources"]["requests"]["cpu"] == (request_ or limit)


def test_the_grace_period_outlasts_the_drain():
    release = Release(OWN_TLS | {"shutdown": {"delaySeconds": 40, "drainSeconds": 100}})
    assert (release.flag("shutdown-delay"), release.flag("drain-timeout")) == ("40s", "100s")
    assert release.pod["spec"]["terminationGracePeriodSeconds"] == 145


def test_settings_restart_the_pods_and_access_rules_do_not():
    rounds = {"aggregators": {"model": ["hub"]}, "rosters": {"model": "# Nobody yet"}}
    assert Release(OWN_TLS | ACCESS | rounds).pod == Release(OWN_TLS).pod
    assert Release(OWN_TLS | {"config": {"segments": 2}}).pod != Release(OWN_TLS).pod


def test_no_setting_is_in_the_file_that_old_pods_share():
    changed = Release(OWN_TLS | {"config": {"audit_file": "/absent/log"}})
    assert changed.all("ConfigMap") == Release(OWN_TLS).all("ConfigMap")


def test_a_request_may_equal_its_limit_in_other_units():
    requests = {"cpu": "2000m", "memory": 512 << 20}
    release = Release(OWN_TLS | {"resources": {"requests": requests}})
    assert release.container["resources"]["requests"] == requests


def test_kedas_webhook_is_told_to_overlook_the_hpa():
    hpa = Release(OWN_TLS | {"autoscaling": {"mode": "hpa"}}).one("HorizontalPodAutoscaler")
    assert hpa["metadata"]["annotations"] == {"validations.keda.sh/hpa-ownership": "false"}


@pytest.mark.parametrize("policy, is_warned", [("", True), ("Cluster", True), ("Local", False)])
def test_the_notes_warn_when_callers_addresses_are_lost(policy, is_warned):
    release = Release(OWN_TLS | {"service": {"type": "NodePort", "externalTrafficPolicy": policy}})
    assert release.all("Service")["fl-paillierd"]["spec"].get("externalTrafficPolicy", "") == policy
    assert ("node's address" in release.notes) == is_warned


def test_an_fpga_is_requested_used_and_freed_before_its_successor_starts():
    release = Release(COMBINATIONS["fpga"])
    assert release.flag("backend") == "fpga"
    assert release.container["resources"]["limits"]["example.com/xdma"] == 1
    assert release.one("Deployment")["spec"]["strategy"]["rollingUpdate"]["maxSurge"] == 0


def test_the_ifma_preference_joins_the_users_affinity():
    field = "preferredDuringSchedulingIgnoredDuringExecution"
    own = {"weight": 5, "preference": {"matchExpressions": [{"key": "a", "operator": "Exists"}]}}
    release = Release(OWN_TLS | {"affinity": {"nodeAffinity": {field: [own]}, "podAffinity": {}}})
    affinity = release.pod["spec"]["affinity"]
    first, second = affinity["nodeAffinity"][field]
    assert first == own and "podAffinity" in affinity
    assert second["preference"]["matchExpressions"][0]["key"].endswith("AVX512IFMA")


@pytest.mark.parametrize("name", ["paillierd", "a" * 53, "fl.v2", "2024"])
def test_any_release_name_gives_valid_and_distinct_services(name):
    services = Release(OWN_TLS, name=name).all("Service")
    assert len(services) == 2
    assert all(re.fullmatch("[a-z][-a-z0-9]{0,61}[a-z0-9]", service) for service in services)


def test_alerts_can_be_left_out_and_linked_to_a_runbook():
    def alerts(**settings):
        release = Release(OWN_TLS | {"monitoring": {"rules": {"enabled": True} | settings}})
        groups = release.one("PrometheusRule")["spec"]["groups"]
        return {
            rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule
        }

    kept = alerts(disabled=["PaillierdSlow"], runbookUrl="https://wiki.example/fl")
    assert alerts().keys() - kept.keys() == {"PaillierdSlow"}
    link = kept["PaillierdDown"]["annotations"]["runbook_url"]
    assert link == "https://wiki.example/fl#paillierddown"
    assert not any("runbook_url" in rule["annotations"] for rule in alerts().values())
    assert alerts()["PaillierdDown"]["annotations"]["runbook"] == "docs/monitoring.md#paillierddown"


def test_the_schema_names_every_value():
    def compare(values, schema):
        if schema.get("required"):
            assert values.keys() == schema["properties"].keys()
            for name, value in values.items():
                compare(value, schema["properties"][name])

    schema = json.loads((CHART / "values.schema.json").read_text())
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    compare(values | {"global": {}}, schema | {"required": True})


def test_the_chart_names_the_workspaces_version():
    version = yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"]
    assert f'\nversion = "{version}"\n' in (ROOT / "Cargo.toml").read_text()


def test_the_manuals_values_render():
    examples = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/deploy.md").read_text(), re.S)
    first, *additions = map(yaml.safe_load, examples)
    for addition in [{}, *additions]:
        for item in Release(first | addition).objects:
            validate(item)
