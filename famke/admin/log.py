"""`famke log`: the record, for people or as JSON Lines."""

import os
import re
import sys
import textwrap
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta

import click

from famke.config import log_files
from famke.config.log_files import Entry
from famke.errors import FamkeError

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


def show(
    home: str, names: Sequence[str], run: str | None, since: str | None, last: int | None, as_json: bool, follows: bool
) -> None:
    start, reader = None if since is None else _time(since), log_files.Reader(home)
    width = os.get_terminal_size(1).columns if sys.stdout.isatty() else 0

    def is_wanted(entry: Entry) -> bool:
        is_named = not names or entry.name in names or entry.key in names
        return is_named and run in (None, entry.id, entry.parent) and (start is None or entry.time >= start)

    def write(entries: Iterable[Entry]) -> None:
        for entry in entries:
            line = log_files.line_of(entry) if as_json else f"{_folded(_described(entry), width)}\n".encode()
            sys.stdout.buffer.write(line)
            if follows:
                sys.stdout.buffer.flush()
        sys.stdout.buffer.flush()

    wanted = filter(is_wanted, reader.read())
    write(wanted if last is None else deque(wanted, min(last, sys.maxsize)))
    if reader.damaged:
        click.echo(f"warning: damaged lines in {log_files.folder_of(home)} were skipped: {reader.damaged}", err=True)
    if follows:
        write(filter(is_wanted, reader.follow()))


def _time(text: str) -> datetime:
    try:
        if ago := re.fullmatch(r"([0-9]+) *([smhdw])", text.strip().lower()):
            return datetime.now(UTC) - timedelta(seconds=int(ago[1]) * _SECONDS[ago[2]])
        return datetime.fromisoformat(text.strip().upper()).astimezone()
    except (ValueError, OverflowError):
        forms = "an age such as 30m, 2h or 7d, or a time such as 2025-03-01 or '2025-03-01 14:30'"
        raise FamkeError(f"--since takes {forms}, unlike {text[:80]!r}") from None


def _described(entry: Entry) -> str:
    """What the kernel knows comes first, and whatever a caller has worded comes after it."""
    text = ": ".join(filter(None, [entry.outcome, entry.text]))
    if entry.event == "start":
        way = "ssh" if entry.key == "ssh" else f"key {entry.key[:8]}"
        origin = f"by {entry.parent}" if entry.parent else f"from {entry.address or 'an unknown address'} with {way}"
        text = f"{origin}: {text}"
    if entry.claimed_line:
        text += f"; claimed line: {entry.claimed_line}"
    line = f"{entry.time.astimezone():%Y-%m-%d %H:%M:%S}  {entry.id}  {entry.name}  {entry.event:<7}  {text}"
    return line if line.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def _folded(line: str, width: int) -> str:
    """Left to the terminal, a long line would go on at the margin, where it could pass for another entry."""
    if width < 20:
        return line
    return textwrap.fill(line, width if line.isascii() else width // 2, subsequent_indent="    ")  # Some are wide.
