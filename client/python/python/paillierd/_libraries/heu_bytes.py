"""What HEU's `serialize` writes: a body that depends on the schema, then the schema's number."""

from __future__ import annotations

import struct
from enum import IntEnum
from typing import Any

from .._errors import FormatError


class Schema(IntEnum):
    IPCL = 2
    ZPaillier = 4
    FPaillier = 5
    IcPaillier = 6


def ciphertext(data: bytes) -> tuple[Schema, int]:
    """The schema, and the number as HEU holds it."""
    body, schema = data[:-8], int.from_bytes(data[-8:], "little")
    if schema == Schema.IPCL:
        # A header and a count of words come first, and a word for the sign last.
        if len(body) != 17 + 4 * int.from_bytes(body[5:13], "little"):
            raise unreadable()
        return Schema.IPCL, int.from_bytes(body[13:-4], "little")
    if schema == Schema.IcPaillier:
        return Schema.IcPaillier, int.from_bytes(_field(2, _field(1, body)), "little")
    if schema not in (Schema.ZPaillier, Schema.FPaillier):
        raise FormatError("belongs to another scheme than Paillier's")
    match _msgpack(body, 0)[0]:
        # FPaillier adds an exponent, which HEU's Python interface always leaves at 0.
        case [bytes(number)] | [bytes(number), 0]:
            return Schema(schema), int.from_bytes(number, "little")
    raise unreadable()


def matrix(data: bytes) -> list[bytes]:
    """The items in row-major order. HEU stores them by columns."""
    match _msgpack(data, 0)[0]:
        case [int(rows), int(columns), int(_), list(items)] if len(items) == rows * columns:
            return [item for row in range(rows) for item in items[row::rows]]
    raise unreadable()


def z_paillier(numbers: list[int]) -> bytes:
    """An object of the ZPaillier schema that consists of these few numbers."""
    strings = [number.to_bytes(number.bit_length() // 8 + 1, "little") for number in numbers]
    body = b"".join(b"\xda" + len(string).to_bytes(2, "big") + string for string in strings)
    return bytes([0x90 + len(strings)]) + body + Schema.ZPaillier.to_bytes(8, "little")


def z_paillier_matrix(ciphertexts: list[int], shape: tuple[int, ...]) -> bytes:
    """An array of up to two dimensions, given the numbers as HEU holds them, column by column."""
    rows, columns = (*shape, 1, 1)[:2]
    header = struct.pack(
        ">BBIBIBBI", 0x94, 0xCE, rows, 0xCE, columns, len(shape), 0xDD, rows * columns
    )
    items = (z_paillier([number]) for number in ciphertexts)
    return header + b"".join(b"\xda" + len(item).to_bytes(2, "big") + item for item in items)


def z_paillier_modulus(public_key: bytes) -> int | None:
    """The n of a public key, if it is of that schema."""
    if int.from_bytes(public_key[-8:], "little") != Schema.ZPaillier:
        return None
    match _msgpack(public_key, 0)[0]:
        case [bytes(n), bytes(_)]:
            return int.from_bytes(n, "little")
    raise unreadable()


def unreadable() -> FormatError:
    return FormatError("is in a form of HEU's that this release cannot read")


def _msgpack(data: bytes, at: int) -> tuple[Any, int]:
    """The natural number, string or array at a position, and the position after it."""
    tag = data[at]
    if tag not in _TAGS:
        raise unreadable()
    kind, width, size = _TAGS[tag]
    at += 1 + width
    size += int.from_bytes(data[at - width : at], "big")
    if kind is int:
        return size, at
    if kind is bytes:
        return data[at : at + size], at + size
    items = []
    for _ in range(size):
        item, at = _msgpack(data, at)
        items.append(item)
    return items, at


def _field(number: int, message: bytes) -> bytes:
    """The content of a protobuf message's only field, which is shorter than 2^14 bytes."""
    start = 2 if message[1] < 0x80 else 3
    length = message[1] if start == 2 else message[1] - 0x80 + (message[2] << 7)
    if message[0] != number << 3 | 2 or len(message) != start + length:
        raise unreadable()
    return message[start:]


# For each msgpack tag: its kind, how many bytes of size follow, and the size within the tag itself.
_TAGS: dict[int, tuple[type, int, int]] = {
    **{size: (int, 0, size) for size in range(0x80)},
    **{0x90 + size: (list, 0, size) for size in range(0x10)},
    **{0xA0 + size: (bytes, 0, size) for size in range(0x20)},
    **{0xCC + log: (int, 1 << log, 0) for log in range(4)},
    **{0xD9 + log: (bytes, 1 << log, 0) for log in range(3)},
    **{0xDC + log: (list, 2 << log, 0) for log in range(2)},
}
