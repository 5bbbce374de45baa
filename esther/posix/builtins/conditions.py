"""`false`, `test` and `[`.

As POSIX requires, up to four arguments are parsed by how many there are, so an operand may look like an operator.
"""

from __future__ import annotations

import operator
import os
import re
import stat
from collections.abc import Callable, Mapping

from esther.posix.errors import UsageError
from esther.posix.state import Shell, normalised
from esther.posix.syntax.reader import NESTING_LIMIT
from esther.system import files
from esther.system.interface import PosixSystem

_KINDS: Mapping[str, Callable[[os.stat_result], object]] = {
    "-e": lambda status: True,
    "-b": lambda status: stat.S_ISBLK(status.st_mode),
    "-c": lambda status: stat.S_ISCHR(status.st_mode),
    "-d": lambda status: stat.S_ISDIR(status.st_mode),
    "-f": lambda status: stat.S_ISREG(status.st_mode),
    "-h": lambda status: stat.S_ISLNK(status.st_mode),
    "-L": lambda status: stat.S_ISLNK(status.st_mode),
    "-p": lambda status: stat.S_ISFIFO(status.st_mode),
    "-S": lambda status: stat.S_ISSOCK(status.st_mode),
    "-g": lambda status: status.st_mode & stat.S_ISGID,
    "-u": lambda status: status.st_mode & stat.S_ISUID,
    "-k": lambda status: status.st_mode & stat.S_ISVTX,
    "-s": lambda status: status.st_size,
}
_PERMISSIONS = {"-r": os.R_OK, "-w": os.W_OK, "-x": os.X_OK}
_ORDERS: Mapping[str, Callable[[int, int], bool]] = {
    f"-{name}": getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")
}
_UNARY = frozenset({*_KINDS, *_PERMISSIONS, "-n", "-z", "-t", "-O", "-G"})
_BINARY = frozenset({*_ORDERS, "=", "!=", "<", ">", "-nt", "-ot", "-ef"})
_INTEGER = re.compile(r"\s*[-+]?[0-9]{1,4000}\s*", re.ASCII)


def false(shell: Shell, arguments: list[str]) -> int:
    return 1


def test(shell: Shell, arguments: list[str]) -> int:
    return 0 if _by_count(shell.system, arguments) else 1


def bracket(shell: Shell, arguments: list[str]) -> int:
    if arguments[-1:] != ["]"]:
        raise UsageError("missing ]")
    return test(shell, arguments[:-1])


def _by_count(system: PosixSystem, words: list[str]) -> bool:
    match words:
        case [left, name, right] if name in _BINARY:
            return _binary(system, left, name, right)
        case [name, operand] if name in _UNARY:
            return _unary(system, name, operand)
        case [] | [_]:
            return any(words)
        case [left, "-a", right]:
            return bool(left and right)
        case [left, "-o", right]:
            return bool(left or right)
        case ["!", *rest] if len(rest) <= 3:
            return not _by_count(system, rest)
        case ["(", *inner, ")"] if len(inner) <= 2:
            return _by_count(system, inner)
    rest = words[::-1]
    holds = _expression(system, rest, 0)
    if rest:
        raise UsageError(f"{rest[-1]}: unexpected after {words[-len(rest) - 1] or 'an empty argument'}")
    return holds


def _expression(system: PosixSystem, rest: list[str], depth: int) -> bool:
    """Evaluate an expression, popping it from the reversed arguments. `-a` binds tighter than `-o`."""
    if depth > NESTING_LIMIT:
        raise UsageError(f"parentheses are nested more than {NESTING_LIMIT} deep")
    earlier, current = False, _primary(system, rest, depth)
    while rest and rest[-1] in ("-a", "-o"):
        if rest.pop() == "-o":
            earlier, current = earlier or current, True
        current &= _primary(system, rest, depth)
    return earlier or current


def _primary(system: PosixSystem, rest: list[str], depth: int) -> bool:
    is_negated = False
    while rest:
        word = rest.pop()
        if len(rest) >= 2 and rest[-1] in _BINARY and not (word in ("!", "(") and rest[-2] in _BINARY):
            return is_negated != _binary(system, word, rest.pop(), rest.pop())
        if word == "!" and rest:
            is_negated = not is_negated
        elif word == "(" and rest:
            holds = _expression(system, rest, depth + 1)
            if not rest or rest.pop() != ")":
                raise UsageError("missing )")
            return is_negated != holds
        elif word in _UNARY and rest:
            return is_negated != _unary(system, word, rest.pop())
        elif len(rest) == 1 and rest[0] in _BINARY:
            raise UsageError(f"{rest[0]}: needs an operand on each side")
        else:
            return is_negated != bool(word)
    raise UsageError("an operand is missing at the end")


def _unary(system: PosixSystem, name: str, operand: str) -> bool:
    if name in ("-n", "-z"):
        return bool(operand) == (name == "-n")
    if name == "-t":
        return 0 <= (descriptor := _integer(operand)) < 2**31 and system.terminal.is_terminal(descriptor)
    if name in _PERMISSIONS:
        return system.files.access(operand, _PERMISSIONS[name])
    status = _status(system, operand, follow=name not in ("-h", "-L"))
    if status is not None and name in ("-O", "-G"):
        user, group = system.processes.identity()
        return status.st_uid == user if name == "-O" else status.st_gid == group
    return status is not None and bool(_KINDS[name](status))


def _binary(system: PosixSystem, left: str, name: str, right: str) -> bool:
    if name in ("=", "!="):
        return (normalised(left) == normalised(right)) == (name == "=")
    if name in _ORDERS:
        return _ORDERS[name](_integer(left), _integer(right))
    if name in (">", "-ot"):
        left, right = right, left
    if name in ("<", ">"):
        return files.encode(left) < files.encode(right)
    first, second = _status(system, left), _status(system, right)
    if name == "-ef":
        return first is not None and second is not None and os.path.samestat(first, second)
    return first is not None and (second is None or first.st_mtime_ns > second.st_mtime_ns)


def _status(system: PosixSystem, path: str, *, follow: bool = True) -> os.stat_result | None:
    try:
        return system.files.stat(path, follow=follow)
    except OSError:
        return None


def _integer(text: str) -> int:
    if not _INTEGER.fullmatch(text):
        raise UsageError(f"{text or 'an empty argument'}: not an integer")
    return int(text)
