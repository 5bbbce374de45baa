"""The forms of channel tokens and process ids.

A token is NODE.SECRET: the identity of the kernel that has the queue, and what gives the right to use it.
A process id is HOST:SERIAL. The serial is chosen by the parent, so that it need not wait to learn it.
"""

import hashlib
import hmac
import os

from famke.errors import FamkeError


def new_node() -> str:
    return os.urandom(8).hex()


def new_token(node: str) -> str:
    return f"{node}.{os.urandom(16).hex()}"


def node_of(token: str) -> str:
    return token.partition(".")[0]


def alias_of(token: str) -> bytes:
    """Return a name for a channel that gives no right to it."""
    return hashlib.sha256(token.encode()).digest()


def proof_of(token: str, nonce: bytes) -> bytes:
    """Return what only a holder of the token can make of a nonce."""
    return hmac.digest(token.encode(), nonce, "sha256")


def new_serial() -> str:
    return os.urandom(6).hex()


def process_id(host: str, serial: str) -> str:
    return f"{host}:{serial}"


def split_process_id(text: str) -> tuple[str, str]:
    host, _, serial = text.rpartition(":")
    if not (host and serial.isalnum()):
        raise FamkeError(f"A process id has the form HOST:SERIAL, unlike {text!r}")
    return host, serial
