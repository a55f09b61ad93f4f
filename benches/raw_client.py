"""A client on grpcio that shares no code with ours, and sends whatever it is told to."""

from collections.abc import Iterable
from hashlib import sha256
from pathlib import Path

import grpc

DECRYPT = "/paillierd.v1.Decryptor/Decrypt"


def connect(address: str, certs: Path | None = None, node: str | None = "node-1") -> grpc.Channel:
    """A connection of its own. `certs` is a folder that `paillierd certs` has filled."""
    options = [("grpc.max_receive_message_length", -1), ("grpc.use_local_subchannel_pool", 1)]
    if certs is None:
        return grpc.insecure_channel(address, options)
    files = ["ca.pem", f"{node}-key.pem", f"{node}.pem"] if node else ["ca.pem"]
    pems = [(certs / file).read_bytes() for file in files]
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), options)


def request(key: str, ciphertexts: Iterable[int], plaintext_bits: int = 0) -> bytes:
    """An encoded DecryptRequest."""
    numbers = b"".join(field(2, big_endian(ciphertext)) for ciphertext in ciphertexts)
    return field(1, key.encode()) + numbers + varint(3 << 3) + varint(plaintext_bits)


def reply(n: int, plaintexts: Iterable[int]) -> bytes:
    """The encoded DecryptResponse that a right answer must equal."""
    width = len(big_endian(n))
    numbers = b"".join(field(1, plaintext.to_bytes(width, "big")) for plaintext in plaintexts)
    return numbers + field(2, sha256(big_endian(n)).digest())


def field(number: int, content: bytes) -> bytes:
    return varint(number << 3 | 2) + varint(len(content)) + content


def varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def big_endian(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8, "big")
