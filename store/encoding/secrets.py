"""Secrets, which stay in the memory of the processes that have them.

An encoded value holds only the digest of a *placeholder*: an object with the hash of a random salt and the secret.
The salt is kept as the secret is, so a placeholder in a host's cache allows no guessing. No file of the store's
takes one. A message has the secrets of its placeholders in a private part; see `famke/wire/parcel.py`.
"""

from __future__ import annotations

import os
from hashlib import sha256

from store.encoding import objects
from store.encoding.objects import Object
from store.encoding.tokens import Writer
from store.model.scrubbing import SCRUBBER, forbid_core_dumps
from store.model.values import SECRETS, Secret, failure

MAX_SIZE = 64 << 10
SALT_SIZE = 32
_by_data: dict[bytes, Secret] = {}


def make(data: bytes) -> Secret:
    return _by_data.get(data) or salted(os.urandom(SALT_SIZE), data)


def salted(salt: bytes, data: bytes) -> Secret:
    """Return the one secret with this salt and data. From now on this process scrubs it, and dumps no core."""
    if len(data) > MAX_SIZE:
        raise failure("secret", f"A secret can have at most {MAX_SIZE >> 10} KiB")
    writer = Writer()
    writer.blob(sha256(salt + data).digest())
    placeholder = Object.written(objects.SECRET, writer)
    if placeholder.digest not in SECRETS:
        forbid_core_dumps()
        SCRUBBER.add(data)
        SECRETS[placeholder.digest] = _by_data[data] = Secret(data, salt, placeholder.digest, placeholder.data)
    return SECRETS[placeholder.digest]
