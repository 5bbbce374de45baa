"""What is inside a job's setup, its pieces and their answers: Esther's values, which only its two ends can read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from esther.remote.hosts.messages import NOTHING, Kind, Packer
from store.model.values import CONS, Value, evaluated, make_list

GRAIN_SECONDS = 0.1
Mode = Literal["map", "fold", "each", "act"]
ACTING = ("each", "act")


class Load(Struct, array_like=True):
    """A list of values, and the objects that they need."""

    data: bytes
    objects: Sequence[bytes]


class Setup(Struct, array_like=True):
    """The load is the function, and for a fold the one that combines too. For a single action it is only code."""

    mode: Mode
    load: Load
    format: str = "value"
    """What `--out` asked for."""


class Outcome(Struct, array_like=True):
    """What came of the first `taken` items. If it `has_failed`, the load ends with the exception."""

    load: Load
    taken: int
    seconds: float
    has_failed: bool


class _Packet(Struct):
    data: bytes
    objects: Sequence[bytes]
    is_trusted: bool


def loaded(packer: Packer, values: Sequence[Value]) -> Load:
    return Load(*packer.pack(Kind.BATCH, NOTHING, make_list(values)))


def unloaded(packer: Packer, load: Load, sender: str, *, is_trusted: bool) -> list[Value]:
    """The values stay as they were sent: one that failed must not fail here."""
    cell, values = packer.unpack(_Packet(load.data, load.objects, is_trusted), sender).value, []
    while type(cell := evaluated(cell)) is tuple and cell[0] is CONS:
        _, value, cell = cell
        values.append(value)
    return values
