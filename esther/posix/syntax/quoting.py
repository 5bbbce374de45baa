"""Writes text as the built-ins do, as a word that reads back as that text."""

from __future__ import annotations

import re

from esther.posix.syntax.tree import BASH, POSIX, Dialect
from esther.system import files

_SPECIAL = r"""[] !"$&'()*,;<>?[\\^`{|}]|^#|(?:^|(?<=[=:]))~"""
_ESCAPES = dict(zip("\a\b\x1b\f\n\r\t\v\\'", "abEfnrtv\\'", strict=True))


def single(text: str, dialect: Dialect = POSIX) -> str:
    return "'" + text.replace("'", "'\"'\"'" if dialect is POSIX else "'\\''") + "'"


def if_needed(text: str) -> str:
    """As `set` does."""
    return with_escapes(text) or (single(text, BASH) if re.search(_SPECIAL, text.replace(",", "")) else text)


def double(text: str) -> str:
    """As `declare -p` does."""
    return with_escapes(text) or '"' + re.sub(r'["$`\\]', r"\\\g<0>", text) + '"'


def backslashed(text: str) -> str:
    """As `printf %q` does."""
    return with_escapes(text) or re.sub(_SPECIAL, r"\\\g<0>", text) or "''"


def with_escapes(text: str) -> str | None:
    """Write text as `$'...'` if it has a character that cannot be shown."""
    return None if text.isprintable() else f"$'{''.join(map(_escaped, text))}'"


def _escaped(character: str) -> str:
    if character in _ESCAPES:
        return "\\" + _ESCAPES[character]
    return character if character.isprintable() else "".join(f"\\{byte:03o}" for byte in files.encode(character))
