"""What completion offers."""

from __future__ import annotations

from msgspec import Struct

from esther.diagnostics.render import visible


class Completion(Struct, frozen=True):
    """`text` replaces the line from `start` to the cursor. A menu shows `label` and `detail`, which are printable."""

    text: str
    start: int
    label: str
    detail: str = ""


def offer(text: str, start: int, label: str, detail: str = "") -> Completion:
    return Completion(text, start, visible(label), visible(detail))
