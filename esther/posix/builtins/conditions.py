"""`false`, `let`, `test` and `[`, and the tests that `[[ ]]` shares with them.

As POSIX requires, up to four arguments are parsed by how many there are, so an operand may look like an operator.
"""

from __future__ import annotations

import operator
import os
import re
import stat
from collections.abc import Callable, Mapping

from esther.posix import arithmetic
from esther.posix.builtins.flags import operands_of
from esther.posix.errors import ShellError, UsageError
from esther.posix.expansion import assignments
from esther.posix.state import Shell, normalised
from esther.posix.syntax.reader import NESTING_LIMIT
from esther.posix.syntax.tree import POSIX
from esther.system import files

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
ORDERS: Mapping[str, Callable[[int, int], bool]] = {
    f"-{name}": getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")
}
_POSIX_UNARY = frozenset({*_KINDS, *_PERMISSIONS, "-n", "-z", "-t", "-O", "-G"})
_POSIX_BINARY = frozenset({*ORDERS, "=", "!=", "<", ">", "-nt", "-ot", "-ef"})
_BASH_UNARY = frozenset({"-a", "-N", "-o", "-R", "-v"})
_INTEGER = re.compile(r"\s*[-+]?[0-9]{1,4000}\s*", re.ASCII)


def false(shell: Shell, arguments: list[str]) -> int:
    return 1


def let(shell: Shell, arguments: list[str]) -> int:
    """As in `let 'a[$key]++'`, a subscript may be one variable."""

    def subscript(found: re.Match[str]) -> str:
        return f"[{assignments.subscript_of(shell, found[1])}]"

    values = [arithmetic.evaluate(shell, re.sub(r"\[([^][]+)]", subscript, text)) for text in operands_of(arguments)]
    if not values:
        raise ShellError("needs an expression")
    return 0 if values[-1] else 1


def test(shell: Shell, arguments: list[str]) -> int:
    return 0 if _by_count(shell, arguments) else 1


def bracket(shell: Shell, arguments: list[str]) -> int:
    if not arguments or arguments[-1] != "]":
        raise UsageError("missing ]")
    if len(arguments) == 4 and (order := ORDERS.get(arguments[1])):  # The condition of most loops.
        return 0 if order(_integer(arguments[0]), _integer(arguments[2])) else 1
    return 0 if _by_count(shell, arguments[:-1]) else 1


def _is_unary(shell: Shell, word: str) -> bool:
    return word in _POSIX_UNARY or (word in _BASH_UNARY and shell.dialect is not POSIX)


def _is_binary(shell: Shell, word: str) -> bool:
    return word in _POSIX_BINARY or (word == "==" and shell.dialect is not POSIX)


def _by_count(shell: Shell, words: list[str]) -> bool:
    match words:
        case [left, name, right] if _is_binary(shell, name):
            return binary(shell, left, name, right)
        case [name, operand] if _is_unary(shell, name):
            return unary(shell, name, operand)
        case [] | [_]:
            return any(words)
        case [left, "-a", right]:
            return bool(left and right)
        case [left, "-o", right]:
            return bool(left or right)
        case ["!", *rest] if len(rest) <= 3:
            return not _by_count(shell, rest)
        case ["(", *inner, ")"] if len(inner) <= 2:
            return _by_count(shell, inner)
    rest = words[::-1]
    holds = _expression(shell, rest, 0)
    if rest:
        raise UsageError(f"{rest[-1]}: unexpected after {words[-len(rest) - 1] or 'an empty argument'}")
    return holds


def _expression(shell: Shell, rest: list[str], depth: int) -> bool:
    """Evaluate an expression, popping it from the reversed arguments. `-a` binds tighter than `-o`."""
    if depth > NESTING_LIMIT:
        raise UsageError(f"parentheses are nested more than {NESTING_LIMIT} deep")
    earlier, current = False, _primary(shell, rest, depth)
    while rest and rest[-1] in ("-a", "-o"):
        if rest.pop() == "-o":
            earlier, current = earlier or current, True
        current &= _primary(shell, rest, depth)
    return earlier or current


def _primary(shell: Shell, rest: list[str], depth: int) -> bool:
    is_negated = False
    while rest:
        word = rest.pop()
        if len(rest) >= 2 and _is_binary(shell, rest[-1]) and not (word in ("!", "(") and _is_binary(shell, rest[-2])):
            return is_negated != binary(shell, word, rest.pop(), rest.pop())
        if word == "!" and rest:
            is_negated = not is_negated
        elif word == "(" and rest:
            holds = _expression(shell, rest, depth + 1)
            if not rest or rest.pop() != ")":
                raise UsageError("missing )")
            return is_negated != holds
        elif _is_unary(shell, word) and rest:
            return is_negated != unary(shell, word, rest.pop())
        elif len(rest) == 1 and _is_binary(shell, rest[0]):
            raise UsageError(f"{rest[0]}: needs an operand on each side")
        else:
            return is_negated != bool(word)
    raise UsageError("an operand is missing at the end")


def unary(shell: Shell, name: str, operand: str) -> bool:
    system = shell.system
    match name:
        case "-n" | "-z":
            return bool(operand) == (name == "-n")
        case "-t":
            return 0 <= (descriptor := _integer(operand)) < 2**31 and system.terminal.is_terminal(descriptor)
        case "-v":
            return assignments.is_set(shell, operand)
        case "-o":
            from esther.posix import options

            return options.settings(shell).get(operand, False)
        case "-R":
            return False  # No variable is a reference to another.
    if name in _PERMISSIONS:
        return system.files.access(operand, _PERMISSIONS[name])
    if (status := _status(shell, operand, follow=name not in ("-h", "-L"))) is None:
        return False
    if name in ("-O", "-G"):
        user, group = system.processes.identity()
        return status.st_uid == user if name == "-O" else status.st_gid == group
    return status.st_mtime_ns > status.st_atime_ns if name == "-N" else name == "-a" or bool(_KINDS[name](status))


def binary(shell: Shell, left: str, name: str, right: str) -> bool:
    if name in ("=", "!=", "=="):
        return (left == right or normalised(left) == normalised(right)) == (name != "!=")
    if name in ORDERS:
        return ORDERS[name](_integer(left), _integer(right))
    if name in (">", "-ot"):
        left, right = right, left
    if name in ("<", ">"):
        return files.encode(left) < files.encode(right)
    first, second = _status(shell, left), _status(shell, right)
    if name == "-ef":
        return first is not None and second is not None and os.path.samestat(first, second)
    return first is not None and (second is None or first.st_mtime_ns > second.st_mtime_ns)


def _status(shell: Shell, path: str, *, follow: bool = True) -> os.stat_result | None:
    try:
        return shell.system.files.stat(path, follow=follow)
    except OSError:
        return None


def _integer(text: str) -> int:
    if (text.isdigit() and text.isascii() and len(text) < 19) or _INTEGER.fullmatch(text):
        return int(text)
    raise UsageError(f"{text or 'an empty argument'}: not an integer")
