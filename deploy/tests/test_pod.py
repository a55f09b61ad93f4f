"""The real server, started with the rendered chart's arguments, environment and volumes."""

import contextlib
import re

import pytest
from chart import OWN_TLS, SEALED, Release
from issuer import Issuer
from kubelet import Pod
from postgres import PASSWORD, postgres
from processes import Authority, Failed, eventually, free_ports, is_refused, round_trip, run
from rounds import Contributors, open_local_round, runner


@pytest.fixture
def loopback():
    return on_free_ports()


def on_free_ports():
    grpc, admin = free_ports(2)
    return {
        "listen": {"address": "127.0.0.1", "grpcPort": grpc, "adminPort": admin},
        "config": {"reload_interval": "100ms"},
    }


def test_it_decrypts_for_those_allowed_at_the_address_in_the_notes(tmp_path, loopback, key_files):
    values = {
        "tls": {"certManager": {"enabled": True}},
        "access": {"model": ["node-1"], "*": ["node-2"]},
        "config": {"max_queued": 2_000_000, "max_request_bytes": "8MiB"},
        "extraEnv": [{"name": "PAILLIERD_MAX_CIPHERTEXTS", "value": "64"}],
    }
    release = Release(loopback | values)
    certificate = release.all("Certificate")["fl-paillierd-tls"]["spec"]
    authority = Authority(tmp_path / "certs", certificate["dnsNames"])
    secrets = {"keys": key_files, certificate["secretName"]: authority.secret}
    pod = Pod(release, tmp_path / "pod", secrets)
    host = re.search("https://(.*):", release.notes)[1]

    def client(node, key):
        return [*authority.client(pod, node, key), f"--tls-server-name={host}"]

    with pod.run():
        pod.wait_until_ready()
        round_trip(client("node-1", "model"), range(-100, 100))
        round_trip(client("node-2", "next"), [2**1000])
        is_refused(client("node-1", "next"), "may not decrypt")
        is_refused(client("node-3", "model"), "may not decrypt")


def test_it_follows_updates_of_its_volumes(tmp_path, loopback, key_files):
    old, new = Authority(tmp_path / "old"), Authority(tmp_path / "new")
    values = loopback | OWN_TLS
    secrets = {"keys": {}, "server-tls": old.secret}
    pod = Pod(Release(values | {"access": {"*": ["node-1"]}}), tmp_path / "pod", secrets)
    with pod.run():
        eventually(lambda: pod.probe("startup") == 200)
        assert pod.probe("readiness") == 503

        secrets["keys"] = {"model.key": key_files["model.key"]}
        pod.sync()
        pod.wait_until_ready()
        round_trip(old.client(pod, "node-1"), [1])

        secrets |= {"keys": {"next.key": key_files["next.key"]}, "server-tls": new.secret}
        pod.release = Release(values | {"access": {"*": ["node-2"]}})
        pod.sync()
        eventually(lambda: round_trip(new.client(pod, "node-2", "next"), [2]))
        eventually(lambda: is_refused(new.client(pod, "node-2", "model"), "no key is named"))
        is_refused(new.client(pod, "node-1", "next"), "may not decrypt")


def test_a_separate_client_ca_is_the_only_one_trusted(tmp_path, loopback, key_files):
    servers, nodes = Authority(tmp_path / "servers"), Authority(tmp_path / "nodes")
    tls = {"secretName": "servers", "clientCa": {"secretName": "nodes"}}
    release = Release(loopback | {"tls": tls, "access": {"model": ["node-1"]}})
    secrets = {"keys": key_files, "servers": servers.secret, "nodes": nodes.secret}
    pod = Pod(release, tmp_path / "pod", secrets)
    with pod.run():
        pod.wait_until_ready()
        round_trip(nodes.client(pod, "node-1", trusting=servers), [7])
        assert 'cause="handshake_failed"} 0' in pod.metrics()
        is_refused([*servers.client(pod, "node-1"), "--retry-for=1"], "error")
        eventually(lambda: 'cause="handshake_failed"} 0' not in pod.metrics())
    mounted = [path.read_bytes() for path in (pod.root / "etc/paillierd/tls/..data").iterdir()]
    assert nodes.secret["tls.key"] not in mounted


def test_it_opens_what_age_seals_and_age_opens_what_it_seals(tmp_path, loopback, key_files):
    identity, plain = tmp_path / "identity.txt", tmp_path / "model.key"
    run("age-keygen", "--output", identity)
    recipient = run("age-keygen", "-y", identity).strip()
    plain.write_bytes(key_files["model.key"])
    run("paillierd", "import", "--keys", tmp_path, "--name=ours", "--seal-to", recipient, plain)
    assert run("age", "-d", "-i", identity, tmp_path / "ours.key.age") == plain.read_text()
    run("age", "-r", recipient, "-o", tmp_path / "binary.key.age", plain)
    run("age", "-r", recipient, "--armor", "-o", tmp_path / "armoured.key.age", plain)

    keys = {path.name: path.read_bytes() for path in tmp_path.glob("*.age")}
    secrets = {"keys": keys, "identity": {"identity.txt": identity.read_bytes()}}
    pod = Pod(Release(loopback | SEALED | {"dangerNoAuth": True}), tmp_path / "pod", secrets)
    with pod.run():
        pod.wait_until_ready()
        endpoint = f"--endpoint=127.0.0.1:{pod.ports['grpc']}"
        for name in ["ours", "binary", "armoured"]:
            round_trip(["paillierctl", endpoint, f"--key={name}"], [5])


def test_it_follows_a_revocation_list_from_openssl(tmp_path, loopback, key_files):
    issuer = Issuer(tmp_path / "certs")
    tls = {"secretName": "server", "clientCrl": {"secretName": "revoked"}}
    release = Release(loopback | {"tls": tls, "access": {"model": ["node-1", "node-2"]}})
    secrets = {"keys": key_files, "server": issuer.secret, "revoked": {"ca.crl": issuer.revoke()}}
    pod = Pod(release, tmp_path / "pod", secrets)
    with pod.run():
        pod.wait_until_ready()
        round_trip(issuer.client(pod, "node-2"), [1])
        secrets["revoked"] = {"ca.crl": issuer.revoke("node-2")}
        pod.sync()
        eventually(lambda: is_refused([*issuer.client(pod, "node-2"), "--retry-for=1"], "error"))
        round_trip(issuer.client(pod, "node-1"), [1])


def test_a_round_outlasts_its_pod_on_the_ledger_that_the_values_name(
    tmp_path, loopback, sum_only_key
):
    authority, contributors = Authority(tmp_path / "certs"), Contributors(tmp_path / "contributors")
    with postgres("127.0.0.1") as (ledger, entries):
        values = loopback | OWN_TLS | {"ledger": ledger, "rosters": {"sums": contributors.roster}}
        values |= {"access": {"sums": ["node-1"]}, "aggregators": {"sums": ["node-2"]}}
        secrets = {"keys": sum_only_key, "server-tls": authority.secret, "ledger": entries}
        pod = Pod(Release(values), tmp_path / "pod", secrets)
        assert PASSWORD not in str(pod.release.objects)
        node, aggregator = (authority.client(pod, name, "sums") for name in ["node-1", "node-2"])
        with pod.run():
            pod.wait_until_ready()
            round_ = open_local_round(aggregator, contributors)
        with pod.run():
            pod.wait_until_ready()
            round_.approve().check(runner(node))

            pod.release = Release(values | {"rosters": {}, "aggregators": {}})
            pod.sync()
            eventually(lambda: 'paillierd_contributors{key="sums"} 0' in pod.metrics())
            eventually(lambda: is_no_aggregator(aggregator))


def is_no_aggregator(client):
    try:
        run(*client, "open-round")
    except Failed as failure:
        return "may not aggregate" in str(failure)
    return False


def test_each_release_is_one_holder_of_a_split_key(tmp_path):
    keygen = ["paillierd", "keygen", "--keys", tmp_path, "--name=sums", "--fast"]
    run(*keygen, "--sums-of=3", "--split=2-of-3")
    contributors, client = Contributors(tmp_path / "contributors"), ["paillierctl", "--key=sums"]
    with contextlib.ExitStack() as stack:
        for holder in ["holder-1", "holder-3"]:
            values = {"dangerNoAuth": True, "rosters": {"sums": contributors.roster}}
            secrets = {"keys": {"sums.key": (tmp_path / holder / "sums.key").read_bytes()}}
            pod = Pod(
                Release(on_free_ports() | values, holder), tmp_path / f"{holder}-pod", secrets
            )
            stack.enter_context(pod.run())
            pod.wait_until_ready()
            client.append(f"--endpoint=127.0.0.1:{pod.ports['grpc']}")
        open_local_round(client, contributors).approve().check(runner(client))


def test_a_stopping_pod_turns_unready_and_serves_on(tmp_path, loopback, key_files):
    release = Release(loopback | {"dangerNoAuth": True, "shutdown": {"delaySeconds": 3600}})
    pod = Pod(release, tmp_path / "pod", {"keys": key_files})
    with pod.run():
        pod.wait_until_ready()
        pod.server.terminate()
        eventually(lambda: pod.probe("readiness") == 503)
        assert pod.probe("liveness") == 200
        round_trip(["paillierctl", f"--endpoint=127.0.0.1:{pod.ports['grpc']}", "--key=model"], [3])
        # A second signal skips the rest of the delay.
        pod.server.terminate()
        assert pod.server.wait(timeout=120) == 0
