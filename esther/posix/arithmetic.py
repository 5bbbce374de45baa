"""Arithmetic expansion: the operators of C on signed 64-bit integers, which wrap around.

An expression is evaluated as it is read, by precedence climbing. An operand that `&&`, `||` or `?:` skips is
parsed with `live` false: it assigns nothing, and can fail only with a syntax error.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from functools import lru_cache

from esther.posix.errors import ShellError
from esther.posix.state import Shell

NESTING_LIMIT = 200
_LIMIT = 1 << 63
_END = ""
_TOKEN = r"(?a)\w+|\+\+|--|&&|\|\||(?:<<|>>|[-+*/%&|^<>=!])=?|\S"


def _quotient(left: int, right: int) -> int:
    return abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)


_COMMA, _ASSIGNMENT, _CONDITION, _UNARY = 1, 2, 3, 14
_BINARY: dict[str, tuple[int, Callable[[int, int], int]]] = {
    ",": (_COMMA, lambda _, right: right),
    "||": (4, lambda left, right: bool(left or right)),
    "&&": (5, lambda left, right: bool(left and right)),
    "|": (6, operator.or_), "^": (7, operator.xor), "&": (8, operator.and_),
    "==": (9, operator.eq), "!=": (9, operator.ne),
    "<": (10, operator.lt), "<=": (10, operator.le), ">": (10, operator.gt), ">=": (10, operator.ge),
    "<<": (11, lambda left, right: left << (right & 63)), ">>": (11, lambda left, right: left >> (right & 63)),
    "+": (12, operator.add), "-": (12, operator.sub),
    "++": (12, operator.add), "--": (12, operator.add),  # Between operands these are two signs, as in `1--1`.
    "*": (13, operator.mul), "/": (13, _quotient), "%": (13, lambda left, right: left - right * _quotient(left, right)),
}  # fmt: skip
_PREFIX: dict[str, Callable[[int], int]] = {
    "+": operator.pos, "-": operator.neg, "~": operator.invert, "!": operator.not_,
    "++": operator.pos, "--": operator.pos,
}  # fmt: skip
_ASSIGNMENTS = frozenset({"=", "+=", "-=", "*=", "/=", "%=", "<<=", ">>=", "&=", "^=", "|="})
_STEPS = {"++": 1, "--": -1}


def evaluate(shell: Shell, source: str) -> int:
    reader = _Reader(shell, source)
    try:
        value = reader.expression(_COMMA, True, 0)
    except ZeroDivisionError:
        raise reader.error("division by zero") from None
    reader.expect(_END)
    return value


def _wrapped(value: int) -> int:
    return (value + _LIMIT) % (2 * _LIMIT) - _LIMIT


@lru_cache(maxsize=256)
def _constant(text: str) -> int | None:
    """Read a decimal, octal or hexadecimal constant, of whatever size."""
    base = 16 if text[:2] in ("0x", "0X") else 8 if text[:1] == "0" else 10
    if not (text.isascii() and text.isalnum()) or text[:2] in ("0o", "0O"):
        return None
    try:
        return int(text, base)
    except ValueError:
        return None


@lru_cache(maxsize=256)
def _tokens(source: str) -> tuple[str, ...]:
    return (*re.findall(_TOKEN, source), _END, _END)


class _Reader:
    __slots__ = ("_index", "_shell", "_source", "_tokens")

    def __init__(self, shell: Shell, source: str) -> None:
        self._shell, self._source, self._tokens, self._index = shell, source, _tokens(source), 0

    def error(self, problem: str) -> ShellError:
        return ShellError(f'arithmetic expression: {problem}: "{self._source}"')

    def expect(self, token: str) -> None:
        if (found := self._tokens[self._index]) != token:
            raise self.error(f"expected `{token}`" if token else f"unexpected `{found}`")
        self._index += 1

    def expression(self, lowest: int, live: bool, depth: int) -> int:
        """Read an operand, and then every operator that binds at least as tightly as `lowest`."""
        if depth > NESTING_LIMIT:
            raise self.error(f"nested more than {NESTING_LIMIT} deep")
        value = self._operand(lowest, live, depth + 1)
        while True:
            token = self._tokens[self._index]
            if token == "?" and lowest <= _CONDITION:
                self._index += 1
                then = self.expression(_COMMA, live and value != 0, depth + 1)
                self.expect(":")
                otherwise = self.expression(_CONDITION, live and value == 0, depth + 1)
                value = then if value else otherwise
                continue
            binary = _BINARY.get(token)
            if binary is None or binary[0] < lowest:
                return value
            self._index += 1
            is_decided = token == ("||" if value else "&&")
            right = self.expression(binary[0] + 1, live and not is_decided, depth + 1)
            value = _wrapped(binary[1](value, right)) if live else 0

    def _operand(self, lowest: int, live: bool, depth: int) -> int:
        token, following = self._tokens[self._index], self._tokens[self._index + 1]
        self._index += 1
        if token.isidentifier() and token.isascii():
            if following in _ASSIGNMENTS and lowest <= _ASSIGNMENT:
                self._index += 1
                return self._assign(token, following[:-1], self.expression(_ASSIGNMENT, live, depth), live)
            if following in _STEPS and not _starts_operand(self._tokens[self._index + 1]):
                self._index += 1
                return _wrapped(self._assign(token, "+", _STEPS[following], live) - _STEPS[following])
            return self._variable(token) if live else 0
        if token[:1].isdigit():
            if (value := _constant(token)) is None:
                raise self.error(f"`{token}` is not a number")
            return min(value, _LIMIT - 1)
        if token == "(":
            value = self.expression(_COMMA, live, depth)
            self.expect(")")
            return value
        if token in _STEPS and following.isidentifier() and following.isascii():
            self._index += 1
            return self._assign(following, "+", _STEPS[token], live)
        if token in _PREFIX:
            return _wrapped(_PREFIX[token](self.expression(_UNARY, live, depth)))
        raise self.error(f"expected an operand before `{token}`" if token else "expected an operand")

    def _assign(self, name: str, combine: str, value: int, live: bool) -> int:
        if live:
            value = _wrapped(_BINARY[combine][1](self._variable(name), value)) if combine else value
            self._shell.assign(name, str(value))
        return value

    def _variable(self, name: str) -> int:
        """A variable holds a constant with a sign, or nothing. Its text is never evaluated."""
        text = self._shell.get(name)
        if text and len(text) < 19 and text.isdigit() and text.isascii() and text[0] != "0":
            return int(text)
        if text is None and "nounset" in self._shell.options:
            raise ShellError(f"{name}: parameter not set")
        number = (text or "").strip(" \t\n\r\v\f") or "0"
        value = _constant(number[1:] if number[0] in "+-" else number)
        if value is None:
            raise self.error(f"{name} is `{text}`, which is not a number")
        return max(-value, -_LIMIT) if number[0] == "-" else min(value, _LIMIT - 1)


def _starts_operand(token: str) -> bool:
    return token in ("(", "!", "~") or token[:1].isalnum() or token[:1] == "_"
