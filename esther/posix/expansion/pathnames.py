"""Pathname expansion, by each dialect's rules."""

from __future__ import annotations

import re
from functools import partial

from esther.posix import patterns
from esther.posix.errors import ShellError, WordError
from esther.posix.expansion.pieces import Field, Kind, Piece, has_groups, unquoted
from esther.posix.state import BELOW_ONLY, Shell
from esther.posix.syntax.tree import ESTHER, POSIX
from esther.system import globbing

_LIVE = (Kind.WRITTEN, Kind.EXPANDED)


def is_pattern(field: Field) -> bool:
    may_be = any(piece.kind in _LIVE and patterns.may_be_special(piece.text) for piece in field)
    return may_be and globbing.has_wildcards(_pattern(field))


def expand(shell: Shell, field: Field) -> list[Field]:
    """In POSIX, a pattern that matches nothing stays as it is."""
    if not is_pattern(field):
        return [field]
    pattern = _pattern(field)
    is_plain = "(" in pattern and not has_groups(shell) and not any(map(_is_written_group, field))
    if is_plain and not globbing.has_wildcards(pattern := globbing.without_groups(pattern)):
        return [field]
    paths: list[str] | None
    if shell.dialect is POSIX:
        paths = globbing.expand(shell.system, pattern, is_posix=True) or None
    else:
        paths = (_safely if shell.dialect is ESTHER else _as_bash)(shell, pattern, unquoted(field))
    return [field] if paths is None else [[Piece(Kind.QUOTED, path)] for path in paths]


def _is_written_group(piece: Piece) -> bool:
    """Such a bracket can mean nothing else."""
    return piece.kind is Kind.WRITTEN and "(" in piece.text


def _as_bash(shell: Shell, pattern: str, text: str) -> list[str] | None:
    paths = _matches(shell, pattern, is_recursive="globstar" in shell.options)
    if not paths and "failglob" in shell.options:
        raise ShellError(f"no match: {text}")
    return paths if paths or "nullglob" in shell.options else None


def _safely(shell: Shell, pattern: str, text: str) -> list[str] | None:
    """An address is no pattern, nor is the value of an option, as in `--include=*.txt`."""
    if "://" in text or re.match(r"-[^=*?[]*=", text):
        return None
    paths, is_option = _matches(shell, pattern, is_recursive=True), text.startswith("-")
    if not paths and is_option:
        return None
    if not paths and "nullglob" not in shell.options:
        raise WordError(f"No file matches {text}\nto pass it on as it is, put it in quotes")
    shell.matched += paths
    # Else a file called -rf would be taken for an option.
    return [f"./{path}" if path.startswith("-") and not is_option else path for path in paths]


def _matches(shell: Shell, pattern: str, *, is_recursive: bool) -> list[str]:
    expand = partial(
        globbing.expand, shell.system, is_recursive=is_recursive,
        shows_hidden="dotglob" in shell.options, ignores_case="nocaseglob" in shell.options,
    )  # fmt: skip
    if is_recursive and pattern.endswith("/**") and BELOW_ONLY not in shell.options:  # The folder itself matches too.
        folders = expand(pattern[:-2])
        is_found = globbing.has_wildcards(pattern[:-2])
        return sorted({*[folder[:-1] if is_found else folder for folder in folders], *expand(pattern)})
    return expand(pattern)


def _pattern(field: Field) -> str:
    return "".join([piece.text if piece.kind in _LIVE else globbing.escape(piece.text) for piece in field])
