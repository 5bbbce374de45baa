"""A host that lies: it answers any request with the parcels that a test has left in its store's folder."""

import os
from contextlib import suppress

from msgspec import msgpack

from famke.client import Client, FamkeError, Parcel, Peer


def run(parent: Peer, client: Client, home: str) -> None:
    parent.receive()
    with open(os.path.join(home, "answers"), "rb") as file, suppress(FamkeError):
        for parcel in msgpack.decode(file.read(), type=list[Parcel]):
            parent.send(parcel)
