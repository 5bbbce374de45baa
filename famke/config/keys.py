"""A home's CURVE key, `famke/key`.

Keys are written in hexadecimal, because ZeroMQ's own notation is full of characters that shells interpret.
A secret key that others can read is refused.
"""

import os
import re

from famke.config import files
from famke.config.installation import shipped_runner
from famke.errors import FamkeError

KEY_PATTERN = "[0-9a-fA-F]{64}"
SECRET = "key"


def checked(text: str) -> str:
    if not re.fullmatch(KEY_PATTERN, text):
        raise FamkeError(f"A key is 64 hexadecimal digits, as `famke key` prints them, unlike {text[:80]!r}")
    return text.lower()


def own_pair(home: str) -> tuple[bytes, bytes]:
    """Return the public key and the secret key, which are made on first use."""
    require_zmq()
    import zmq
    from zmq.utils import z85

    path = files.path_of(home, SECRET)
    if not os.path.exists(path):
        with files.locked(home):
            if not os.path.exists(path):
                files.write(home, SECRET, z85.decode(zmq.curve_keypair()[1]).hex() + "\n")
    if os.stat(path).st_mode & 0o077:
        raise FamkeError(f"The secret key {path} is open to others; give it mode 0600")
    try:
        secret = bytes.fromhex(checked("".join(files.read_lines(home, SECRET))))
    except FamkeError:
        raise FamkeError(f"The secret key {path} is damaged; delete it to have a new one made") from None
    return z85.decode(zmq.curve_public(z85.encode(secret))), secret


def require_zmq() -> None:
    if shipped_runner():
        raise FamkeError("Keys and TCP need pyzmq, which is not sent to a host; install Esther there, or use ssh://")
