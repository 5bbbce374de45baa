"""The forms of channel tokens and process ids.

A token is NODE.ALIAS.SECRET. NODE identifies the kernel that has the queue. ALIAS, which is GROUP-NUMBER, names the
channel but gives no access to it. SECRET gives access, and is an HMAC of the alias under the group's key. So a kernel
that has the key can check all the group's tokens without storing any.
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
    """Return the response to a challenge, which only a holder of the token can compute."""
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
