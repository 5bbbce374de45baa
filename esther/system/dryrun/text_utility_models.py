"""What the utilities that depend on their arguments alone would print. Only plain forms are understood."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from math import comb

UTILITIES = ("basename", "dirname", "expr")

_INTEGER = re.compile(r"-?[0-9]{1,18}")
_NULL = re.compile(r"|-?0+")
_COMPARISONS: Mapping[str, Callable[[int, int], bool]] = {
    "=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
_LOOSEST_FIRST = (("|",), ("&",), tuple(_COMPARISONS), ("+", "-"), ("*", "/", "%"), (":",))
_KEYWORDS = ("(", ")", "+", "index", "length", "match", "substr", "--", "--help", "--version")
_ATOM = re.compile(r"(?:(\[\^?+]?+[^][]*])|\\([][.*^$\\/-])|([^[*\\]))(\*?)|\\([()])")
_MOST_WORDS, _MOST_TRIES = 99, 1_000_000


class _UnknownError(Exception):
    """The real `expr` would fail, or is not sure to agree."""


def answer(utility: str, arguments: Sequence[str]) -> tuple[str, int] | None:
    """Return the line that it prints, and its status."""
    if utility != "expr" and arguments and arguments[0].startswith("-"):
        arguments = arguments[1:] if arguments[0] == "--" else []
    match utility, arguments:
        case "dirname", [path]:
            return path.rstrip("/").rpartition("/")[0].rstrip("/") or ("/" if path.startswith("/") else "."), 0
        case "basename", [path, *suffix] if len(suffix) <= 1:
            name = path.rstrip("/").rpartition("/")[2] or path[:1]
            return name.removesuffix("".join(suffix)) or name, 0
        case "expr", _ if len(arguments) <= _MOST_WORDS:
            try:
                value = _evaluate(arguments)
            except (_UnknownError, re.error):
                return None
            return value, int(_is_null(value))
    return None


def _evaluate(words: Sequence[str]) -> str:
    for operators in _LOOSEST_FIRST:
        for at in reversed(range(1, len(words), 2)):
            if words[at] in operators:
                return _apply(words[at], _evaluate(words[:at]), _evaluate(words[at + 1 :]))
    if len(words) != 1 or words[0] in _KEYWORDS or not words[0].isascii():
        raise _UnknownError
    return words[0]


def _apply(sign: str, left: str, right: str) -> str:
    if sign == "|":
        return next((value for value in (left, right) if not _is_null(value)), "0")
    if sign == "&":
        return "0" if _is_null(left) or _is_null(right) else left
    if sign == ":":
        return _match(left, right)
    if _INTEGER.fullmatch(left) and _INTEGER.fullmatch(right):
        return str(_calculate(sign, int(left), int(right)))
    if sign in ("=", "!=") and not (left.lstrip("-").isdigit() and right.lstrip("-").isdigit()):
        return str(int((left == right) == (sign == "=")))
    raise _UnknownError


def _calculate(sign: str, left: int, right: int) -> int:
    if sign in _COMPARISONS:
        return int(_COMPARISONS[sign](left, right))
    if sign in "+-*":
        return left * right if sign == "*" else left + right if sign == "+" else left - right
    if not right:
        raise _UnknownError
    quotient = abs(left) // abs(right) * (-1 if left * right < 0 else 1)
    return quotient if sign == "/" else left - quotient * right


def _match(text: str, pattern: str) -> str:
    """With stars on single characters only, Python's first match is POSIX's longest."""
    pattern, pieces, position, stars = pattern.removeprefix("^"), [], 0, 0
    while position < len(pattern):
        if not (atom := _ATOM.match(pattern, position)):
            raise _UnknownError
        (bracket, escaped, plain, star, parenthesis), position = atom.groups(""), atom.end()
        if plain == "^" or (plain == "$" and (star or position < len(pattern))) or "--" in bracket:
            raise _UnknownError
        single = {".": ".", "$": r"\Z"}.get(plain) or re.escape(plain or escaped)
        pieces.append(re.sub(r"[\\&~|]", r"\\\g<0>", bracket) + single + star + parenthesis)
        stars += bool(star)
    if comb(len(text) + stars, stars) > _MOST_TRIES:
        raise _UnknownError
    compiled = re.compile("".join(pieces), re.DOTALL)
    found = compiled.match(text)
    return (found[1] if found else "") if compiled.groups else str(found.end() if found else 0)


def _is_null(value: str) -> bool:
    return _NULL.fullmatch(value) is not None
