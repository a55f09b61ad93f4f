"""Rounds on other homomorphic libraries. Every node holds the secret key, and decrypts the sum."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import tenseal
from heu import numpy as hnp
from heu import phe as heu

from . import PRECISION, Array, Clock, Scheme


def ckks(degree: int, moduli: list[int], scale_bits: int) -> Scheme:
    context = tenseal.context(tenseal.SCHEME_TYPE.CKKS, degree, coeff_mod_bit_sizes=moduli)
    context.global_scale, slots = 2**scale_bits, degree // 2
    read = partial(tenseal.ckks_vector_from, context)

    def encrypt(update: Array) -> list[bytes]:
        parts = np.split(update, range(slots, len(update), slots))
        return [tenseal.ckks_vector(context, part).serialize() for part in parts]

    def add(parts: tuple[bytes, ...]) -> Any:
        return reduce(lambda x, y: x.add_(y), map(read, parts)).serialize()

    return Scheme(partial(_play, encrypt, add, lambda data: read(data).decrypt()))


def zpaillier() -> Scheme:
    """With HEU's batch encoder, two values a ciphertext."""
    kit, read = hnp.setup(heu.SchemaType.ZPaillier, 2048), hnp.CiphertextArray.load_from
    encoder = kit.batch_float_encoder(scale=round(1 / PRECISION))

    def encrypt(update: Array) -> list[bytes]:
        return [kit.encryptor().encrypt(kit.array(update.reshape(-1, 2), encoder)).serialize()]

    def add(parts: tuple[bytes, ...]) -> Any:
        return reduce(kit.evaluator().add, map(read, parts)).serialize()

    def decrypt(data: bytes) -> Any:
        return kit.decryptor().decrypt(read(data)).to_numpy(encoder).ravel()

    return Scheme(partial(_play, encrypt, add, decrypt), scale=1000)


def _play(
    encrypt: Callable[[Array], list[bytes]],
    add: Callable[[tuple[bytes, ...]], bytes],
    decrypt: Callable[[bytes], Any],
    updates: Array,
    clock: Clock,
) -> tuple[list[Any], int]:
    with clock.step("Encrypt"):
        sent = [encrypt(update) for update in updates]
    with clock.step("Add"):
        total = [add(parts) for parts in zip(*sent, strict=True)]
    with clock.step("Decrypt"):
        sums = [np.concatenate([decrypt(part) for part in total]) for _ in updates]
    return sums, sum(map(len, sent[0]))
