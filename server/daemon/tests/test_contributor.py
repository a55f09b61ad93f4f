"""A contributor and an aggregator written from the wire contract, with none of our code."""

import math
import secrets
import subprocess
from hashlib import sha256

import grpc
import pytest
from cryptography.hazmat.primitives.serialization import load_ssh_private_key
from raw_client import connect, field, request, varint
from test_stock_clients import PATIENCE, serve

NAMES = ["a", "b", "c"]
CONTEXT = sha256(b"what the contributors agree on").digest()


def hash_items(*items):
    state = sha256()
    for item in items:
        state.update(len(item).to_bytes(8, "big"))
        state.update(item)
    return state.digest()


def number(data):
    return int.from_bytes(data, "big")


def decode(message):
    """The values of each field, for messages that have only integers and bytes."""
    stream, fields = iter(message), {}

    def integer(byte):
        return byte if byte < 128 else byte - 128 + (integer(next(stream)) << 7)

    for byte in stream:
        tag, value = integer(byte), integer(next(stream))
        if tag & 7 == 2:
            value = bytes(next(stream) for _ in range(value))
        fields.setdefault(tag >> 3, []).append(value)
    return fields


class Contributor:
    def __init__(self, key_file, public):
        self.key, self.id = (
            load_ssh_private_key(key_file.read_bytes(), None),
            secrets.token_bytes(16),
        )
        self.n, self.h_s = number(public[1][0]), number(public[4][0])
        self.width = len(public[1][0])
        (self.mask_bits,) = public.get(5, [self.n.bit_length() // 2])
        self.identity = hash_items(
            self.pack(self.n, self.h_s // self.n, self.h_s % self.n),
            self.mask_bits.to_bytes(4, "big"),
            public[6][0].to_bytes(4, "big"),
        )

    def pack(self, *numbers):
        return b"".join(each.to_bytes(self.width, "big") for each in numbers)

    def piece(self, round_, index, values):
        """The ciphertexts, and the encoded Piece that vouches for them."""
        n, label, signer = self.n, b"paillierd piece 1", self.key.public_key().public_bytes_raw()
        exponents = [secrets.randbits(self.mask_bits) for _ in values]
        masks = [pow(self.h_s, exponent, n**2) for exponent in exponents]
        ciphertexts = [
            mask * (value * n + 1) % n**2 for mask, value in zip(masks, values, strict=True)
        ]
        response = secrets.randbits(self.mask_bits + 264)
        sent = [
            signer,
            self.id,
            self.pack(*[mask % n for mask in masks]),
            self.pack(pow(self.h_s, response, n)),
        ]
        statement = hash_items(
            label, self.identity, round_, CONTEXT, index.to_bytes(8, "big"), *sent
        )
        for position, exponent in enumerate(exponents):
            response += exponent * number(
                sha256(statement + position.to_bytes(4, "big")).digest()[:16]
            )
        sent += [
            response.to_bytes((response.bit_length() + 7) // 8, "big"),
            self.key.sign(label + statement),
        ]
        return ciphertexts, b"".join(field(tag, value) for tag, value in enumerate(sent, 1))


@pytest.mark.parametrize("kind", ["--bits=1024", "--fast"])
def test_the_server_approves_and_decrypts_their_sum(tmp_path, kind):
    keygen = ["paillierd", "keygen", "--keys", tmp_path, "--name=sums", "--sums-of=3", kind]
    subprocess.run(keygen, check=True)
    for name in NAMES:
        subprocess.run(
            ["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", tmp_path / name], check=True
        )
    roster = "".join((tmp_path / f"{name}.pub").read_text() for name in NAMES)
    (tmp_path / "sums.contributors").write_text(roster)

    with serve(tmp_path, [], "--danger-no-auth") as address, connect(address) as channel:

        def call(method, *messages):
            stub = channel.stream_unary(f"/paillierd.v1.Decryptor/{method}")
            return decode(stub(iter(messages), timeout=PATIENCE))

        key = field(1, b"sums")
        public, (round_,) = call("GetPublicKey", key), call("OpenRound", key)[1]
        contributors = [Contributor(tmp_path / name, public) for name in NAMES]
        square = contributors[0].n ** 2
        for index, values in [(0, range(9)), (300, [5])]:
            sent = [contributor.piece(round_, index, values) for contributor in contributors]
            header = key + field(2, round_) + field(3, CONTEXT) + varint(4 << 3) + varint(index)
            (receipt,) = call("ApproveSum", header, *[field(5, piece) for _, piece in sent])[1]
            columns = zip(*[ciphertexts for ciphertexts, _ in sent], strict=True)
            total = [math.prod(column) % square for column in columns]
            plaintexts = call("Decrypt", request("sums", total) + field(6, receipt))[1]
            assert list(map(number, plaintexts)) == [3 * value for value in values]

        with pytest.raises(grpc.RpcError) as refusal:
            call("Decrypt", request("sums", sent[0][0]) + field(6, receipt))
        assert refusal.value.code() == grpc.StatusCode.PERMISSION_DENIED
