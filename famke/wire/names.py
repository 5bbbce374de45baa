"""The forms of channel tokens and process ids.

A token is NODE.ALIAS.SECRET: the identity of the kernel that has the queue, a name that gives no right to the channel,
and what does. The alias is GROUP-NUMBER, and the secret is made from it with the group's key. So a kernel that has the
key knows all the group's tokens, and need not remember any.
A process id is HOST:SERIAL. The serial is chosen by the parent, so that it need not wait to learn it.
"""

import hashlib
import hmac
import os

from famke.errors import FamkeError


def new_node() -> str:
    return os.urandom(8).hex()


def new_key(node: str) -> str:
    return f"{node}.{os.urandom(16).hex()}"


def group_of_key(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:16]


def group_of_alias(alias: str) -> str:
    return alias.partition("-")[0]


def numbered_token(key: str, number: int) -> str:
    return token_for(key, f"{group_of_key(key)}-{number}")


def token_for(key: str, alias: str) -> str:
    return f"{node_of(key)}.{alias}.{hmac.digest(key.encode(), alias.encode(), 'sha256')[:16].hex()}"


def node_of(token: str) -> str:
    return token.partition(".")[0]


def alias_of(token: str) -> str:
    return token.partition(".")[2].rpartition(".")[0]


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
