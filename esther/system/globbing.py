"""Pathname expansion as sh does it, with `**` for any number of folders, on top of any `System`."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from esther.system import files
from esther.system.interface import System

if TYPE_CHECKING:
    from esther.system.extended_patterns import Pattern

_CLASSES = {
    "alnum": r"[^\W_]", "alpha": r"[^\W\d_]", "blank": r"[ \t]", "cntrl": r"[\x00-\x1f\x7f]", "digit": "[0-9]",
    "graph": r"[^\s\x00-\x1f\x7f]", "lower": "[a-z]", "print": r"[^\x00-\x1f\x7f]", "punct": r"[!-/:-@\[-`{-~]",
    "space": r"\s", "upper": "[A-Z]", "xdigit": "[0-9A-Fa-f]",
}  # fmt: skip
_ESCAPES = str.maketrans({character: f"\\{character}" for character in "\\*?[]!^-()|+@"})
_OPENING = re.compile(r"\[[!^]?\]?")
_IN_BRACKETS = re.compile(r"(?s)\[:\w+:\]|\[\.\\?.\.\]|\[=\\?.=\]|\\.|[^\]]")
_PLAIN_TOKEN = re.compile(r"(?s)\\.|.")
_CHARACTER = r"(\[\.\\?.\.\]|\[=\\?.=\]|\\.|.)"
_MEMBER = rf"(?s)\[:(\w+):\]|{_CHARACTER}(?:-{_CHARACTER})?"


def escape(text: str) -> str:
    """Return the pattern that matches this text alone."""
    return text.translate(_ESCAPES)


def tokens(pattern: str) -> list[str]:
    """Cut a pattern into stars and what matches one character. A plain character is the last of its token."""
    found, position, last, passed = [], 0, pattern.rfind("]"), set[int]()
    while position < last and (token := _PLAIN_TOKEN.match(pattern, position)):
        end = _end_of_brackets(pattern, position, passed) or token.end()
        found.append(pattern[position:end])
        position = end
    return found + _PLAIN_TOKEN.findall(pattern, position)


def _end_of_brackets(pattern: str, start: int, passed: set[int]) -> int | None:
    """A search that meets the path of an earlier one would fail as that did. Stopping there keeps the time linear."""
    if not (opening := _OPENING.match(pattern, start)):
        return None
    position = opening.end()
    while position not in passed and (member := _IN_BRACKETS.match(pattern, position)):
        passed.add(position)
        position = member.end()
    return position + 1 if pattern.startswith("]", position) else None


def without_groups(pattern: str) -> str:
    """Return the pattern in which bash's `@( )` and its kin are text."""
    return re.sub(r"(?s)(\\.)|\(", lambda found: found[1] or "\\(", pattern) if "(" in pattern else pattern


def groups_in(pattern: str, ignores_case: bool = False) -> Pattern | None:
    if "(" not in pattern:
        return None
    from esther.system import extended_patterns

    return extended_patterns.parse(pattern, ignores_case)


def has_wildcards(pattern: str) -> bool:
    return any(groups_in(part) or any(map(is_wildcard, tokens(part))) for part in _parts(pattern))


def expand(
    system: System, pattern: str, directory: str | None = None, *,
    is_posix: bool = False, is_recursive: bool = True, shows_hidden: bool = False, ignores_case: bool = False,
) -> list[str]:  # fmt: skip
    """Return the paths that match, sorted. A relative pattern is matched in `directory`, and gives relative paths.

    If it `is_posix`, `.` and `..` are names like any other that starts with a dot. Then, or unless it `is_recursive`,
    `**` is no more than `*`.
    """
    if not pattern or "\0" in pattern:
        return []
    search = _Search(system, directory or "", [".", ".."] if is_posix else [], shows_hidden, ignores_case)
    *folders, last = ("*" if (is_posix or not is_recursive) and part == "**" else part for part in _parts(pattern))
    prefixes = {""}
    for part in folders:
        if part == "**":
            prefixes |= {f"{path}/" for path in search.descendants(prefixes) if search.is_folder(path)}
        else:
            prefixes = {f"{path}/" for path in search.children(prefixes, part)}
    found = search.descendants(prefixes) if last == "**" else search.children(prefixes, last)
    return sorted({path for path in found if path and search.exists(path)})


class _Search:
    """A prefix is a path that ends in a slash, or is empty. What cannot be read holds no matches."""

    def __init__(
        self, system: System, directory: str, unlisted: list[str], shows_hidden: bool, ignores_case: bool
    ) -> None:
        self._shows_hidden, self._ignores_case = shows_hidden, ignores_case
        self._system, self._directory, self._unlisted = system, directory, unlisted

    def children(self, prefixes: Iterable[str], part: str) -> Iterator[str]:
        if extended := groups_in(part, self._ignores_case):
            from esther.system.extended_patterns import Matcher, starts_with_dot

            shows_hidden = self._shows_hidden or starts_with_dot(extended)
            names = [
                (prefix, name) for prefix in prefixes for name in self._names(prefix) if shows_hidden or name[0] != "."
            ]
            return (prefix + name for prefix, name in names if Matcher(extended, name).is_match())
        cut = tokens(part)
        if not any(map(is_wildcard, cut)):
            return (prefix + "".join(token[-1] for token in cut) for prefix in prefixes)
        matches = _matcher(cut, self._shows_hidden, self._ignores_case).fullmatch
        return (prefix + name for prefix in prefixes for name in self._names(prefix) if matches(name))

    def descendants(self, prefixes: Iterable[str]) -> Iterator[str]:
        pending = set(prefixes)
        while pending:
            for path in self.children([pending.pop()], "*"):
                yield path
                if self.is_folder(path):
                    pending.add(f"{path}/")

    def exists(self, path: str) -> bool:
        mode = self._mode(path)
        return stat.S_ISDIR(mode) if path.endswith("/") else mode != 0

    def is_folder(self, path: str) -> bool:
        return stat.S_ISDIR(self._mode(path))

    def _mode(self, path: str) -> int:
        return files.mode_of(self._system, os.path.join(self._directory, path), follow=path.endswith("/"))

    def _names(self, prefix: str) -> list[str]:
        try:
            return self._unlisted + self._system.files.list_directory(os.path.join(self._directory, prefix) or ".")
        except (OSError, UnicodeEncodeError):
            return []


def _parts(pattern: str) -> list[str]:
    """Split at slashes, which separate even when they are escaped."""
    return re.sub(r"(?s)\\(/)|(\\.)", r"\1\2", pattern).split("/")


def is_wildcard(token: str) -> bool:
    return token in ("*", "?") or (token[0] == "[" and len(token) > 1)


def between_stars(tokens: Iterable[str]) -> list[list[str]]:
    runs: list[list[str]] = [[]]
    for token in tokens:
        if token == "*":
            runs.append([])
        else:
            runs[-1].append(token)
    return runs


def _matcher(tokens: list[str], shows_hidden: bool, ignores_case: bool) -> re.Pattern[str]:
    """What lies between two stars takes the first place where it fits and is never moved, so no time is lost."""
    first, *others = ["".join(map(one_character, run)) for run in between_stars(tokens)]
    visible = "" if shows_hidden or tokens[0] in (".", r"\.") else r"(?!\.)"
    starred = [f"(?>.*?{run})" for run in others[:-1]] + [f".*{run}" for run in others[-1:]]
    return re.compile(visible + first + "".join(starred), re.DOTALL | re.IGNORECASE * ignores_case)


def one_character(token: str) -> str:
    if not is_wildcard(token):
        return re.escape(token[-1])
    if token == "?":
        return "."
    is_negated = token[1] in "!^"
    choice = "|".join(_member(*member) for member in re.findall(_MEMBER, token[1 + is_negated : -1]))
    return f"(?!{choice})." if is_negated else f"(?={choice})."


def _member(class_name: str, low: str, high: str) -> str:
    if class_name:
        return _CLASSES.get(class_name, "(?!)")
    low, high = (end[-3] if len(end) > 2 else end[-1] for end in (low, high or low))  # `[.c.]` and `[=c=]` are `c`.
    return f"[{re.escape(low)}-{re.escape(high)}]" if low <= high else "(?!)"
