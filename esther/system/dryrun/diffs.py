"""The unified diff that a dry run shows of a file. Its length and the time to make it are bounded."""

from __future__ import annotations

import os
import re
from difflib import unified_diff

from esther.system.dryrun.reports import shown
from esther.system.files import decode
from store.model.values import scrubbed

MOST_BYTES = 1 << 23
_MOST_PAIRS = 10**7
"""Of an old line and a new one, between the first difference and the last. Comparing is quadratic at worst."""
_MOST_LINES, _WIDEST, _CONTEXT = 200, 500, 3


def diff(path: str, old: bytes | None, new: bytes | None) -> list[str]:
    """None stands for no file."""
    sides = [old or b"", new or b""]
    if any(len(side) > MOST_BYTES for side in sides):
        return [f"no diff of {shown(path)}: it has more than {MOST_BYTES >> 20} MiB"]
    if any(b"\0" in side for side in sides):
        return [f"no diff of {shown(path)}: it is binary"]
    before, after = (re.findall(r"[^\n]*\n|[^\n]+", decode(side)) for side in sides)
    start = max(0, _shared(before, after) - _CONTEXT)
    before, after = before[start:], after[start:]
    end = max(0, _shared(before[::-1], after[::-1]) - 2 * _CONTEXT)
    before, after = before[: len(before) - end], after[: len(after) - end]
    if len(before) * len(after) > _MOST_PAIRS:
        return [f"no diff of {shown(path)}: it differs over {len(before):,} lines, from about line {start + 1:,}"]
    lines = []
    old_name, new_name = (os.devnull if side is None else shown(path) for side in (old, new))
    for line in unified_diff(before, after, old_name, new_name, n=_CONTEXT):
        text = scrubbed(line.removesuffix("\n"))
        if text.startswith("@@"):
            text = re.sub(r"(?<=[-+])\d+", lambda number: str(int(number[0]) + start), text)
        lines.append(text if len(text) <= _WIDEST else text[:_WIDEST] + "...")
        if not line.endswith("\n"):
            lines.append("\\ No newline at end of file")
    left_out = len(lines) - _MOST_LINES
    return lines if left_out <= 1 else [*lines[:_MOST_LINES], f"... and {left_out:,} more lines"]


def _shared(first: list[str], second: list[str]) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((index for index, (one, other) in pairs if one != other), min(len(first), len(second)))
