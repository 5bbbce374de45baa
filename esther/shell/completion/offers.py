"""What completion offers."""

from __future__ import annotations

from msgspec import Struct


class Completion(Struct, frozen=True):
    """`text` replaces the line from `start` to the cursor. A menu shows `label` and `detail`, which are printable."""

    text: str
    start: int
    label: str
    detail: str = ""
