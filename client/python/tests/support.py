"""A real server, the vectors, and comparison to the bit."""

import itertools
import json
import os
import re
import subprocess
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import paillierd
import phe

VECTORS = Path(__file__).parents[3] / "tests/vectors"
ENV = {name: value for name, value in os.environ.items() if not name.startswith("PAILLIERD_")}
PATIENCE = 300


class Server:
    """`paillierd serve` on loopback, with the keys in `folder/keys`."""

    names = (f"imported-{number}" for number in itertools.count())

    def __init__(self, folder, *flags):
        self.folder = folder
        command = ["paillierd", "serve", "--keys=keys", "--workers=1", "--log-format=json", *flags]
        command += ["--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0", "--reload-interval=50ms"]
        with (folder / "log").open("w") as log, (folder / "audit").open("w") as audit:
            self.process = subprocess.Popen(command, cwd=folder, env=ENV, stdout=audit, stderr=log)

    def __enter__(self):
        def address():
            log = (self.folder / "log").read_text()
            assert self.process.poll() is None, log
            lines = [line for line in log.split("\n")[:-1] if '"listening"' in line]
            return lines and json.loads(lines[0])

        try:
            listening = wait_for(address)
            self.endpoint, self.admin = listening["grpc"], listening["admin"]
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def metric(self, name, label=None):
        """The sum of the series of `paillierd_{name}`, or of those with a label of this value."""
        with closing(HTTPConnection(self.admin, timeout=PATIENCE)) as admin:
            admin.request("GET", "/metrics")
            lines = admin.getresponse().read().decode().splitlines()
        series = [line for line in lines if re.match(rf"paillierd_{name}[{{ ]", line)]
        return sum(float(line.split()[-1]) for line in series if not label or f'"{label}"' in line)

    def adopt(self, saved_key):
        """Imports a key as its library saved it, and gives it once it is served."""
        name = next(self.names)
        run("import", "--keys", self.folder / "keys", "--name", name, "-", input=saved_key)
        client = paillierd.Client(self.endpoint)
        wait_for(lambda: name in client.keys())  # noqa: SIM118
        return client.key(name)


class Tensor:
    """Refuses what PyTorch's does, where it does."""

    def __init__(self, array, dtype, *obstacles):
        self.array, self.dtype, self.obstacles = array, dtype, set(obstacles)
        self.layout = "torch.sparse_coo" if "sparse" in obstacles else "torch.strided"

    def detach(self):
        return Tensor(self.array, self.dtype, *self.obstacles - {"grad"})

    def cpu(self):
        return Tensor(self.array, self.dtype, *self.obstacles - {"cuda"})

    def to_dense(self):
        return Tensor(self.array, self.dtype, *self.obstacles - {"sparse"})

    def float(self):
        return Tensor(self.array.astype(np.float32), "torch.float32", *self.obstacles)

    def numpy(self):
        assert not self.obstacles and self.dtype != "torch.bfloat16"
        return self.array


def run(*arguments, input=None):
    done = subprocess.run(["paillierd", *arguments], input=input, env=ENV, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def folders(*prefixes):
    return sorted(path.name for prefix in prefixes for path in VECTORS.glob(f"{prefix}*/"))


def numbers(folder, name):
    return [int(line) for line in (VECTORS / folder / f"{name}.txt").read_text().split()]


def native(folder, name):
    return (VECTORS / folder / "native" / name).read_bytes()


def phe_private_key(folder):
    primes = json.loads((VECTORS / folder / "key.json").read_text())
    p, q = int(primes["p"]), int(primes["q"])
    return phe.PaillierPrivateKey(phe.PaillierPublicKey(p * q), p, q)


def encrypt_residue(public, residue, exponent=0):
    return phe.EncryptedNumber(public, public.raw_encrypt(residue % public.n), exponent)


def assert_same(ours, theirs):
    """Equal in type, shape and every bit, the sign of zero included."""
    assert type(ours) is type(theirs)
    if isinstance(theirs, np.ndarray):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        assert_same(ours.tolist(), theirs.tolist())
    elif isinstance(theirs, (list, tuple)):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(theirs, dict):
        assert_same(list(ours.items()), list(theirs.items()))
    elif isinstance(theirs, float):
        assert ours.hex() == theirs.hex()
    else:
        assert ours == theirs
