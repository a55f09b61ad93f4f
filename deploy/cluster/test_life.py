"""One release from installation to removal, under load. Each test goes on from the one before."""

import json
import re

import pytest
import yaml
from chart import KEDA, ROOT
from issuer import Issuer
from kube import IMAGE, Caller, Namespace
from processes import Failed, eventually, run

MANUAL = (ROOT / "docs/deploy.md").read_text()
NODES = ["node-1", "node-2", "node-3"]


class Site(Namespace):
    def __init__(self, folder):
        super().__init__("training")
        self.folder, self.keys = folder, folder / "keys"
        self.issuer = Issuer(folder / "certs", "DNS:paillierd-headless.training.svc")
        # The manual's values, less what this node lacks: cert-manager, metrics and spare cores.
        self.values = yaml.safe_load(re.search(r"```yaml\n(.*?)```", MANUAL, re.S)[1]) | {
            "image": IMAGE,
            "tls": {"secretName": "paillierd-tls"},
            "autoscaling": {"mode": "none"},
            "resources": {"limits": {"cpu": 1}, "requests": {"cpu": "50m"}},
        }

    def follow_manual(self, start):
        """Runs the manual's one command that begins and goes on as the pattern says."""
        (line,) = re.findall(rf"^{start}.*$", MANUAL, re.M)
        (self.folder / "values.yaml").write_text(json.dumps(self.values))
        self.shell(line.replace("deploy/helm", str(ROOT / "deploy/helm")), cwd=self.folder)

    def upgrade(self, **changes):
        self.values |= changes
        self.follow_manual("helm upgrade")

    def await_all_serving(self, count):
        """There are `count` ready pods, and the load has found each."""
        self.await_rollout()
        eventually(lambda: len(self.ready()) == count)
        eventually(lambda: all(self.metric("paillierd_decryptions_total")))

    def await_metric(self, series, value):
        eventually(lambda: set(self.metric(series)) == {value})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    site.follow_manual("paillierd keygen --keys keys --name model ")
    site.follow_manual("kubectl create secret generic paillier-keys --from-file=keys/$")
    site.put_secret("paillierd-tls", site.issuer.secret)
    site.follow_manual("helm install")
    site.start_client_pod(site.values, site.issuer, {})
    site.await_rollout()
    site.load = Caller(site, "node-1", "model")
    return site


@pytest.fixture(autouse=True)
def no_call_fails(site):
    yield
    if not site.load.closing.is_set():
        site.load.check()


def test_the_client_finds_every_replica(site):
    site.await_all_serving(2)


def test_scaling(site):
    site.upgrade(replicaCount=3)
    site.await_all_serving(3)
    site.kubectl("scale", "deployment/paillierd", "--replicas=1")
    site.await_all_serving(1)


def test_an_upgrade_after_kubectl_scale(site):
    site.upgrade(replicaCount=2)
    site.await_all_serving(2)


def test_a_restart(site):
    old = site.ready()
    site.kubectl("rollout", "restart", "deployment/paillierd")
    site.await_all_serving(2)
    assert not old.keys() & site.ready().keys()


def test_a_misspelt_setting_changes_nothing(site):
    before = site.helm("history")
    values = {"config": {"max_bufered_bytes": "1GiB"}, "access": {"model": ["node-1"]}}
    with pytest.raises(Failed, match="max_bufered_bytes"):
        site.deploy("upgrade", site.values | values)
    assert site.helm("history") == before


def test_a_setting_that_stops_new_pods_harms_no_old_one_and_a_caller_is_still_withdrawn(site):
    withdrawn = Caller(site, "node-2", "model")
    values = {"config": {"audit_file": "/absent/log"}, "access": {"model": ["node-1"]}}
    site.deploy("upgrade", site.values | values)
    withdrawn.await_refusal("may not decrypt")
    eventually(lambda: "/absent/log" in json.dumps([pod["status"] for pod in site.pods()]))

    lost, _ = site.ready()
    site.kubectl("delete", "pod", lost)
    eventually(lambda: len(site.ready()) == 2)


def test_a_rollback_restores_the_withdrawn_caller(site):
    site.follow_manual("helm rollback")
    site.await_all_serving(2)
    eventually(lambda: Caller(site, "node-2", "model").close())


def test_an_upgrade_of_image_and_settings(site):
    old = site.ready()
    run("age-keygen", "--output", site.folder / "identity.txt")
    site.follow_manual("kubectl create secret generic paillier-identity")
    site.put_secret("revoked", {"ca.crl": site.issuer.revoke()})
    site.upgrade(
        image=IMAGE | {"tag": "2"},
        config={"max_connection_age": "20s"},
        keys=site.values["keys"] | {"unsealWith": {"secretName": "paillier-identity"}},
        tls=site.values["tls"] | {"clientCrl": {"secretName": "revoked"}},
        access={"*": NODES},
    )
    site.await_all_serving(2)
    assert not old.keys() & site.ready().keys()


def test_rotating_to_a_sealed_key(site):
    replace = "kubectl create secret generic paillier-keys .*replace"
    site.follow_manual("paillierd keygen --keys keys --name next ")
    assert {path.name for path in site.keys.iterdir()} == {"model.key", "next.key.age"}
    site.follow_manual(replace)
    site.await_metric('paillierd_key_info{key="next"', 1)
    old, site.load = site.load, Caller(site, "node-1", "next")
    old.close()

    (site.keys / "model.key").unlink()
    site.follow_manual(replace)
    site.await_metric('paillierd_key_info{key="model"', 0)


def test_rotating_the_certificate(site):
    expiry = 'paillierd_certificate_expiry_timestamp_seconds{certificate="server"'
    before = max(site.metric(expiry))
    site.issuer.renew_server(days=180)
    site.put_secret("paillierd-tls", site.issuer.secret)
    eventually(lambda: min(site.metric(expiry)) > before)
    Caller(site, "node-2", "next").close()


def test_revoking_a_certificate(site):
    revoked = Caller(site, "node-3", "next")
    site.put_secret("revoked", {"ca.crl": site.issuer.revoke("node-3")})
    eventually(lambda: revoked.failure is not None)
    assert "revoked" in revoked.failure.lower()


def test_no_change_of_autoscaling_loses_a_pod(site):
    floor = {"minReplicas": 2}
    modes = [{"mode": "hpa"}, KEDA["autoscaling"], {"mode": "none"}, KEDA["autoscaling"]]
    with site.watch_replicas() as counts:
        for mode in modes:
            # The second upgrade starts from a revision that had the autoscaler already.
            site.upgrade(autoscaling=mode | floor)
            site.upgrade()
    assert set(counts) == {2}


def test_an_upgrade_leaves_the_count_to_the_autoscaler(site):
    site.upgrade(autoscaling={"mode": "hpa", "minReplicas": 3})
    site.await_all_serving(3)
    with site.watch_replicas() as counts:
        site.deploy("upgrade", site.values)
        site.deploy("upgrade", site.values)
        site.helm("rollback")
    assert set(counts) == {3}


def test_nor_does_client_side_apply_lose_a_pod(site):
    with site.watch_replicas() as counts:
        for mode in ["none", "hpa", "hpa"]:
            site.deploy(
                "upgrade", site.values | {"autoscaling": {"mode": mode}}, "--server-side=false"
            )
    assert min(counts) == 2


def test_uninstalling_leaves_only_what_the_user_made(site):
    site.load.close()
    site.follow_manual("helm uninstall")
    kinds = "all,configmaps,secrets,networkpolicies,pdb,scaledobjects,servicemonitors"
    own = {"client", "nodes", "paillier-keys", "paillier-identity", "paillierd-tls", "revoked"}
    own.add("kube-root-ca.crt")
    eventually(lambda: {item["metadata"]["name"] for item in site.get(kinds)["items"]} == own)
