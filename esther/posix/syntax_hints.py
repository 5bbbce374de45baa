"""Guesses the cause of a syntax error from the script's text: CRLF line ends, or bash's syntax."""

from __future__ import annotations

import re

from esther.posix.state import CRLF_HINT

_BASHISMS = (
    (r"<<<", "`<<<` is bash's: use a here-document or a pipe"),
    (r"\s[<>]\(", "`<(...)` and `>(...)` are bash's: use a pipe or a file"),
    (r"(?:^|[\s;])\w+\+?=\(", 'arrays are bash\'s: use `set --` and "$@"'),
    (r"(?:^|;)\s*function\s+\w", "`function` is bash's: write `name() { ...; }`"),
    (r"\bfor\s*\(\(", "`for ((...))` is bash's: use `while`"),
)


def on_syntax_error(text: str) -> str:
    """Return what to add to the message, given the command as far as it was read. Reading stops at the bad line."""
    if "\r\n" in text:
        return CRLF_HINT
    lines = text.splitlines() or [""]
    candidates = (lines[-1], lines[0])
    return next((f" ({hint})" for line in candidates for shape, hint in _BASHISMS if re.search(shape, line)), "")
