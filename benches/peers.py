"""The libraries that paillierd is compared with, each decrypting by CRT in this process."""

import ctypes
import secrets
import time
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any

import gmpy2

# Raises each number to p - 1 mod p², for the prime p.
Power = Callable[[list[Any], Any], list[Any]]


class Peer:
    """One library's exponentiation, with a key and a batch of its own."""

    def __init__(self, power: Power, bits: int, count: int) -> None:
        self.power = power
        top = 3 << (bits // 2 - 2)
        self.p, self.q = (gmpy2.next_prime(secrets.randbits(bits // 2) | top) for _ in range(2))
        n = self.p * self.q
        self.plaintexts = [secrets.randbelow(int(n)) for _ in range(count)]
        self.ciphertexts = []
        mask = gmpy2.powmod(secrets.randbelow(int(n)), n, n * n)
        for plaintext in self.plaintexts:
            mask = mask * mask % (n * n)  # quick, and not secure
            self.ciphertexts.append((1 + plaintext * n) * mask % (n * n))

    def cpu_seconds_a_value(self) -> float:
        p, q = self.p, self.q
        e_p, e_q, p_inverse = gmpy2.invert(-q, p), gmpy2.invert(-p, q), gmpy2.invert(p, q)
        start = time.process_time()
        found = []
        powers = [self.power(self.ciphertexts, prime) for prime in (p, q)]
        for x_p, x_q in zip(*powers, strict=True):
            m_p, m_q = x_p // p * e_p % p, x_q // q * e_q % q
            found.append(m_p + (m_q - m_p) * p_inverse % q * p)
        seconds = time.process_time() - start
        if found != self.plaintexts:
            raise ValueError("a peer gave a wrong plaintext")
        return seconds / len(found)


def gmp(numbers: list[Any], prime: Any) -> list[Any]:
    """`mpz_powm`, which is not constant-time."""
    exponent, square = prime - 1, prime * prime
    return [gmpy2.powmod(number, exponent, square) for number in numbers]


def ipcl(numbers: list[Any], prime: Any) -> list[Any]:
    """The IFMA kernel that IPCL's wheel ships, eight numbers a call. Needs a multiple of eight."""
    library, square, bits = crypto_mb(), prime * prime, 2 * prime.bit_length()
    size = bits // 8
    scratch = ctypes.create_string_buffer(library.mbx_exp_BufferSize(bits))

    def lanes(value: Any) -> tuple[Any, Any]:
        data = ctypes.create_string_buffer(int(value).to_bytes(size, "little") * 8)
        start = ctypes.addressof(data)
        return data, (ctypes.c_void_p * 8)(*range(start, start + 8 * size, size))

    out, base, exponent, modulus = map(lanes, [0, 0, prime - 1, square])
    powers: list[int] = []
    for first in range(0, len(numbers), 8):
        group = numbers[first : first + 8]
        base[0].raw = b"".join(int(number % square).to_bytes(size, "little") for number in group)
        status = library.mbx_exp_mb8(
            out[1], base[1], exponent[1], bits // 2, modulus[1], bits, scratch, len(scratch)
        )
        if status:
            raise OSError(f"IPCL's kernel failed with status {status:#x}")
        raw = out[0].raw
        powers += (int.from_bytes(raw[i * size : (i + 1) * size], "little") for i in range(8))
    return powers


@cache
def crypto_mb() -> ctypes.CDLL:
    # The wheel is for Python 3.8, but this library in it is plain C.
    files = metadata.files("ipcl-python") or []
    return ctypes.CDLL(next(str(f.locate()) for f in files if f.name == "libcrypto_mb.so.11"))


def versions() -> str:
    gmp_version = f"{gmpy2.mp_version()} (gmpy2 {gmpy2.version()})"
    return f"{gmp_version} and ipcl-python {metadata.version('ipcl-python')}"
