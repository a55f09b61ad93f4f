"""The real server, called by gRPC clients that share no code with ours: grpcio and buf curl."""

import base64
import json
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import grpc
import pytest
from raw_client import DECRYPT, big_endian, connect, field, reply, request

ROOT = Path(__file__).parents[3]
VECTORS = sorted(path.parent.name for path in ROOT.glob("tests/vectors/*/key.json"))
KEY = "phe-1024"
PATIENCE = 180


def vector(name):
    folder = ROOT / "tests/vectors" / name
    key = json.loads((folder / "key.json").read_text())
    ciphertexts, plaintexts = (
        [int(line) for line in (folder / file).read_text().split()]
        for file in ("ciphertexts.txt", "plaintexts.txt")
    )
    return int(key["p"]) * int(key["q"]), ciphertexts, plaintexts


@contextmanager
def serve(folder, names, *flags):
    for name in names:
        key = ROOT / "tests/vectors" / name / "key.json"
        subprocess.run(["paillierd", "import", "--keys", folder, "--name", name, key], check=True)
    command = ["paillierd", "serve", "--keys", folder, "--log-format=json", *flags]
    command += ["--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as server:
        try:
            events = map(json.loads, server.stderr)
            yield next(event["grpc"] for event in events if event["message"] == "listening")
        finally:
            server.kill()


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    subprocess.run(["paillierd", "certs", "--out", folder], check=True)
    return folder


@pytest.fixture(scope="module")
def address(tmp_path_factory, certs):
    tls = [f"--tls-cert={certs}/server.pem", f"--tls-key={certs}/server-key.pem"]
    tls += [f"--client-ca={certs}/ca.pem", "--allow=*=node-1"]
    with serve(tmp_path_factory.mktemp("keys"), VECTORS, *tls) as address:
        yield address


def refusal(channel, message, **options):
    with channel, pytest.raises(grpc.RpcError) as error:
        channel.unary_unary(DECRYPT)(message, timeout=PATIENCE, **options)
    return f"{error.value.code().name}: {error.value.details()}"


def test_every_vector_decrypts_through_grpcio(address, certs):
    assert len(VECTORS) >= 18
    with connect(address, certs) as channel:
        for name in VECTORS:
            n, ciphertexts, plaintexts = vector(name)
            answer = channel.unary_unary(DECRYPT)(request(name, ciphertexts), timeout=PATIENCE)
            assert answer == reply(n, plaintexts), name


def test_grpcio_understands_each_refusal(address, certs):
    good = request(KEY, [1])
    for node, message, expected in [
        ("node-1", request(KEY, [1, 0]), "INVALID_ARGUMENT: ciphertext 1 "),
        ("node-1", request("absent", [1]), "NOT_FOUND"),
        ("node-1", good + field(4, bytes(32)), "FAILED_PRECONDITION"),
        (
            "node-1",
            request(KEY, [1] * 32_769),
            "OUT_OF_RANGE: the request is over the limit of 327",
        ),
        ("node-1", field(2, bytes(32 << 20)), "OUT_OF_RANGE: the request is over the limit of 335"),
        ("node-2", good, "PERMISSION_DENIED: node-2 "),
        ("node-2", field(2, bytes(8 << 20)), "PERMISSION_DENIED"),
        (None, good, "UNAUTHENTICATED"),
    ]:
        assert refusal(connect(address, certs, node), message).startswith(expected)
    gzip = {"compression": grpc.Compression.Gzip}
    status = refusal(connect(address, certs), request(KEY, [1] * 999), **gzip)
    assert status.startswith("UNIMPLEMENTED: compressed")


def test_grpcio_loses_no_call_as_its_connections_age(tmp_path):
    n, ciphertexts, plaintexts = vector(KEY)
    audit = tmp_path / "audit"
    flags = ["--danger-no-auth", "--max-connection-age=300ms", f"--audit-file={audit}"]
    with serve(tmp_path, [KEY], *flags) as address, connect(address) as channel:
        decrypt, give_up = channel.unary_unary(DECRYPT), time.monotonic() + PATIENCE
        while len({json.loads(line)["peer"] for line in audit.read_text().splitlines()}) < 8:
            assert time.monotonic() < give_up
            calls = [decrypt.future(request(KEY, ciphertexts), timeout=PATIENCE) for _ in range(4)]
            assert all(call.result() == reply(n, plaintexts) for call in calls)


@pytest.mark.parametrize("reflection", ["grpc-v1", "grpc-v1alpha"])
def test_buf_curl_needs_nothing_but_reflection(address, certs, reflection):
    def call(method, message):
        command = ["buf", "curl", "--protocol=grpc", f"--reflect-protocol={reflection}"]
        command += [f"--cacert={certs}/ca.pem", f"--cert={certs}/node-1.pem"]
        command += [f"--key={certs}/node-1-key.pem", "--data", json.dumps(message)]
        url = f"https://{address}/{method}"
        return json.loads(subprocess.check_output([*command, url], timeout=PATIENCE))

    def number(text):
        return int.from_bytes(base64.b64decode(text), "big")

    assert call("grpc.health.v1.Health/Check", {}) == {"status": "SERVING"}
    assert [key["name"] for key in call("paillierd.v1.Decryptor/ListKeys", {})["keys"]] == VECTORS
    n, ciphertexts, plaintexts = vector(KEY)
    key = call("paillierd.v1.Decryptor/GetPublicKey", {"key": KEY})
    assert number(key["n"]) == n
    encoded = [base64.b64encode(big_endian(ciphertext)).decode() for ciphertext in ciphertexts]
    message = {"key": KEY, "ciphertexts": encoded, "keyFingerprint": key["fingerprint"]}
    assert list(map(number, call(DECRYPT[1:], message)["plaintexts"])) == plaintexts
