"""Sum-only rounds, on two replicas that share a PostgreSQL on the node."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from issuer import Issuer
from kube import IMAGE, Namespace, client
from postgres import postgres
from processes import Failed, eventually, run
from rounds import Contributors, Round

NODE_ADDRESS = "10.88.0.1"


class Site(Namespace):
    def __init__(self, folder, ledger, ledger_secret):
        super().__init__("sums")
        issuer = Issuer(folder / "certs", "DNS:paillierd-headless.sums.svc")
        self.contributors = Contributors(folder / "contributors")
        run("paillierd", "keygen", "--keys", folder, "--name=sums", "--fast", "--sums-of=3")
        self.put_secret("keys", {"sums.key": (folder / "sums.key").read_bytes()})
        self.put_secret("tls", issuer.secret)
        self.put_secret("ledger", ledger_secret)
        self.values = {
            "image": IMAGE,
            "keys": {"secretName": "keys"},
            "tls": {"secretName": "tls"},
            "access": {"sums": ["node-1"]},
            "aggregators": {"sums": ["node-2"]},
            "rosters": {"sums": self.contributors.roster},
            "ledger": ledger,
            "networkPolicy": {"egress": [{"to": [{"ipBlock": {"cidr": f"{NODE_ADDRESS}/32"}}]}]},
            "resources": {"limits": {"cpu": 1}, "requests": {"cpu": "50m"}},
        }
        self.deploy("install", self.values)
        self.await_rollout()

        files = {path.name: path.read_bytes() for path in self.contributors.folder.iterdir()}
        self.start_client_pod(self.values, issuer, files | {"public.json": self.public_key(issuer)})
        self.node, self.aggregator = (
            partial(self.kubectl, *client(self, name, "sums")) for name in ["node-1", "node-2"]
        )

    def public_key(self, issuer):
        address, *_ = self.ready().values()
        options = [
            f"--endpoint=https://{address}:50051",
            "--tls-server-name=paillierd-headless.sums.svc",
        ]
        options += [
            "--key=sums",
            "--tls-ca=ca.pem",
            "--tls-cert=node-1.pem",
            "--tls-key=node-1-key.pem",
        ]
        return run("paillierctl", *options, "keys", "--export", cwd=issuer.folder).encode()

    def open_round(self):
        return Round(self.aggregator, "/tls", "/tmp")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with postgres(NODE_ADDRESS) as ledger:
        site = Site(tmp_path_factory.mktemp("sums"), *ledger)
        yield site
        site.helm("uninstall")


def test_a_round_outlasts_the_replica_that_opened_it(site):
    round_ = site.open_round()
    opened = site.metric('paillierd_rounds_total{key="sums",event="opened"')
    (opener,) = [pod for pod, count in zip(site.ready(), opened, strict=True) if count]
    site.kubectl("delete", "pod", opener, "--now")
    round_.approve().check(site.node)
    with pytest.raises(Failed, match="may not decrypt"):
        round_.check(site.aggregator)


def test_no_round_fails_while_each_replica_is_deleted(site):
    def replace_all():
        for pod in old:
            site.kubectl("delete", "pod", pod)
            eventually(lambda: len(site.ready()) == 2)

    eventually(lambda: len(site.ready()) == 2)
    old, saved, rounds = site.ready(), site.open_round().approve(), 0
    with ThreadPoolExecutor() as pool:
        replacing = pool.submit(replace_all)
        while not replacing.done():
            site.open_round().approve().check(site.node)
            rounds += 1
        replacing.result()
    assert rounds and not old.keys() & site.ready().keys()
    saved.check(site.node)


def test_a_contributor_is_removed_without_a_restart(site):
    pods = site.ready()
    roster = "".join(site.contributors.roster.splitlines(keepends=True)[1:])
    site.deploy("upgrade", site.values | {"rosters": {"sums": roster}})
    eventually(lambda: set(site.metric("paillierd_contributors")) == {2})
    with pytest.raises(Failed, match="roster"):
        site.open_round().approve()
    assert site.ready() == pods
