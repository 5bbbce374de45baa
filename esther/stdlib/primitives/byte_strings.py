"""Bytes, and their spellings as text."""

from __future__ import annotations

import binascii
from hashlib import sha256

from esther.runtime.opaque import BYTES, bytes_of, make_bytes
from esther.system import files
from store.model.values import Value, evaluated, failure

_URL_SAFE = str.maketrans("-_", "+/", " \t\r\n")


def as_characters(data: Value) -> Value:
    """Return a string with one character for each byte, on which the operations of strings work."""
    return evaluated(data[1])


def from_characters(text: str) -> Value:
    return BYTES, text


def encode(text: str) -> Value:
    return make_bytes(files.encode(text))


def decode(data: Value) -> str:
    return files.decode(bytes_of(data))


def to_hex(data: Value) -> str:
    return bytes_of(data).hex()


def from_hex(text: str) -> Value:
    try:
        return make_bytes(bytes.fromhex(text))
    except ValueError:
        raise failure("argument", "`fromHex` needs pairs of the digits 0 to 9 and a to f") from None


def to_base64(data: Value) -> str:
    return binascii.b2a_base64(bytes_of(data), newline=False).decode()


def from_base64(text: str) -> Value:
    digits = text.translate(_URL_SAFE).rstrip("=")
    try:
        return make_bytes(binascii.a2b_base64(digits + "=" * (-len(digits) % 4), strict_mode=True))
    except ValueError:
        raise failure("argument", "`fromBase64` was given text that is not base64") from None


def digest(data: Value) -> str:
    return sha256(bytes_of(data)).hexdigest()
