"""The unit that Famke delivers. It has a module of its own, so that using it does not load the protocol."""

from collections.abc import Sequence

import msgspec

PRIVATE = b"\xffprivate\x00"
"""Starts the data of a parcel that a kernel must not write to a disk. Its objects may still be cached."""


class Parcel(msgspec.Struct, forbid_unknown_fields=True):
    """Opaque bytes, with content-addressed blobs that cross the network only to a host that lacks them.

    `is_trusted` is set on receipt: it is false if any kernel on the way did not trust the one before it.
    """

    data: bytes
    objects: Sequence[bytes] = ()
    is_trusted: bool = True
