"""Arithmetic: the operators of C on signed 64-bit integers, which wrap around, and outside POSIX bash's additions.

An expression is compiled to closures, by precedence climbing. Its decimal numbers are taken out first, so that
`$(($i + 1))` is compiled once, whatever `$i` is. No command is ever run, whatever a variable or a subscript holds.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from typing import TypeVar

from esther.posix.data import refuse_assignment
from esther.posix.errors import ShellError
from esther.posix.state import Shell
from esther.posix.syntax.tree import POSIX

NESTING_LIMIT = 200
_LIMIT = 1 << 63
_LOWEST = -_LIMIT
_END, _NUMBER = "", "\0"
_DECIMAL = re.compile(r"(?a)(?<![\w#@])(0|[1-9][0-9]{0,17})(?![\w#@])")
_POSIX_TOKEN = r"(?a)\w+|\+\+|--|&&|\|\||(?:<<|>>|[-+*/%&|^<>=!])=?|\S"
_BASH_TOKEN = r"(?a)\d\w*#[\w@]*|\*\*|" + _POSIX_TOKEN.removeprefix("(?a)")
_DIGITS = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ@_"

_Code = Callable[[Shell, Sequence[int]], int]
"""Takes the numbers that were taken out of the text. A comparison may give a `bool`."""
_T = TypeVar("_T")
_Operation = Callable[[int, int], int]
_Subscript = Callable[[Sequence[int]], str]


class _Fault(Exception):
    """What is wrong with an expression, whose text the handler adds."""

    def of(self, source: str) -> ShellError:
        return ShellError(f'arithmetic expression: {self}: "{source}"')


def _quotient(left: int, right: int) -> int:
    if not right:
        raise _Fault("division by zero")
    return left // right if (left < 0) == (right < 0) else -(-left // right)


def _power(base: int, exponent: int) -> int:
    if exponent < 0:
        raise _Fault("an exponent cannot be negative")
    return pow(base, exponent, 2 * _LIMIT)


_COMMA, _ASSIGNMENT, _CONDITION, _OR, _AND, _POWER, _UNARY = 1, 2, 3, 4, 5, 14, 15
_BINARY: dict[str, tuple[int, _Operation]] = {
    ",": (_COMMA, lambda _, right: right),
    "|": (6, operator.or_), "^": (7, operator.xor), "&": (8, operator.and_),
    "==": (9, operator.eq), "!=": (9, operator.ne),
    "<": (10, operator.lt), "<=": (10, operator.le), ">": (10, operator.gt), ">=": (10, operator.ge),
    "<<": (11, lambda left, right: left << (right & 63)), ">>": (11, lambda left, right: left >> (right & 63)),
    "+": (12, operator.add), "-": (12, operator.sub),
    "++": (12, operator.add), "--": (12, operator.add),  # Between operands these are two signs, as in `1--1`.
    "*": (13, operator.mul), "/": (13, _quotient), "%": (13, lambda left, right: left - right * _quotient(left, right)),
    "**": (_POWER, _power),
}  # fmt: skip
_LEVELS = {token: level for token, (level, _) in _BINARY.items()} | {"?": _CONDITION, "||": _OR, "&&": _AND}
_PREFIX: dict[str, Callable[[int], int]] = {
    "+": operator.pos, "-": operator.neg, "~": operator.invert, "!": operator.not_,
    "++": operator.pos, "--": operator.pos,
}  # fmt: skip
_ASSIGNMENTS = frozenset({"=", "+=", "-=", "*=", "/=", "%=", "<<=", ">>=", "&=", "^=", "|="})
_STEPS = {"++": 1, "--": -1}


def evaluate(shell: Shell, source: str) -> int:
    return compiled(source, shell.dialect is not POSIX)(shell)


@lru_cache(maxsize=512)
def compiled(source: str, is_bash: bool) -> Callable[[Shell], int]:
    """Return a function that evaluates the text, or raises the error that it has."""
    source = source.replace(_NUMBER, "\\0")  # A splice can hold one.
    pieces = _DECIMAL.split(source)
    numbers = [*map(int, pieces[1::2])]
    try:
        code = _compile(_NUMBER.join(pieces[::2]), is_bash)
    except _Fault:
        code = None  # It is compiled again with its numbers, which the message may name.

    def run(shell: Shell) -> int:
        try:
            return +(code or _compile(source, is_bash))(shell, numbers)
        except _Fault as fault:
            raise fault.of(source) from None

    return run


def with_holes(texts: Sequence[str | Callable[[Shell], str]], is_bash: bool) -> Callable[[Shell], int]:
    """Compile a text with expansions in it. While they give whole decimal numbers, it is not even scanned again."""
    samples = [text if isinstance(text, str) else "1" for text in texts]
    sample, starts = "".join(samples), [0, *accumulate(map(len, samples))]
    found = list(_DECIMAL.finditer(sample))
    slots = {number.start(): slot for slot, number in enumerate(found) if number[0] == "1"}
    holes = [(at, slots.get(starts[at], -1), text) for at, text in enumerate(texts) if not isinstance(text, str)]
    constants, code = [int(number[0]) for number in found], None
    if all(slot >= 0 for _, slot, _ in holes):
        with suppress(_Fault):
            code = _compile(_DECIMAL.sub(_NUMBER, sample), is_bash)

    def run(shell: Shell) -> int:
        pieces, numbers, fitting = samples.copy(), constants.copy(), code
        for at, slot, expand in holes:
            pieces[at] = text = expand(shell)
            if fitting and (text == "0" or (text.isdigit() and text.isascii() and text[0] != "0" and len(text) < 19)):
                numbers[slot] = int(text)
            else:
                fitting = None
        try:
            return +fitting(shell, numbers) if fitting else compiled("".join(pieces), is_bash)(shell)
        except _Fault as fault:
            raise fault.of("".join(pieces)) from None

    return run


@lru_cache(maxsize=512)
def _compile(shape: str, is_bash: bool) -> _Code:
    if is_bash and not shape.strip():
        return lambda shell, numbers: 0
    compiler = _Compiler(shape, is_bash)
    code = compiler.expression(_COMMA, 0)
    compiler.expect(_END)
    return code


class _Compiler:
    def __init__(self, shape: str, is_bash: bool) -> None:
        self._shape, self._is_bash = shape, is_bash
        self._pattern = re.compile(_BASH_TOKEN if is_bash else _POSIX_TOKEN)
        self._token, self._end, self._numbers = _END, 0, 0
        self._take()

    def _take(self) -> str:
        taken, found = self._token, self._pattern.search(self._shape, self._end)
        self._token, self._end = (found[0], found.end()) if found else (_END, len(self._shape))
        return taken

    def expect(self, token: str) -> None:
        if (found := self._take()) != token:
            raise _Fault(f"expected `{token}`" if token else f"unexpected `{found}`")

    def expression(self, lowest: int, depth: int) -> _Code:
        """Compile an operand, and then every operator that binds at least as tightly as `lowest`."""
        if depth > NESTING_LIMIT:
            raise _Fault(f"nested more than {NESTING_LIMIT} deep")
        code = self._operand(lowest, depth + 1)
        while (level := _LEVELS.get(self._token, 0)) >= lowest:
            if level == _CONDITION:
                self._take()
                then = self.expression(_COMMA, depth + 1)
                self.expect(":")
                code = _conditional(code, then, self.expression(_CONDITION, depth + 1))
                continue
            rest = []  # A list, so that a long sum is no deep recursion.
            while _LEVELS.get(self._token) == level:
                rest.append((self._take(), self.expression(level + (level != _POWER), depth + 1)))
            if level in (_OR, _AND):
                code = _logical([code, *(operand for _, operand in rest)], level == _OR)
            else:
                code = _folded(code, [(_BINARY[token][1], operand) for token, operand in rest])
        return code

    def _operand(self, lowest: int, depth: int) -> _Code:
        if _is_name(self._token):
            name, subscript = self._reference()
            if self._token in _ASSIGNMENTS and lowest <= _ASSIGNMENT:
                operation = _BINARY[token[:-1]][1] if (token := self._take()) != "=" else None
                return _assignment(name, subscript, operation, self.expression(_ASSIGNMENT, depth))
            if self._token in _STEPS and not re.compile(r"\s*[(!~\w\0]").match(self._shape, self._end):
                return _step(name, subscript, _STEPS[self._take()], is_postfix=True)
            return _variable(name, subscript)
        token = self._take()
        if token == _NUMBER:
            index, self._numbers = self._numbers, self._numbers + 1
            return lambda shell, numbers: numbers[index]
        if token[:1].isdigit():
            if (value := _constant(token, self._is_bash)) is None:
                raise _Fault(f"`{token}` is not a number")
            constant = _wrapped(value) if self._is_bash else min(value, _LIMIT - 1)
            return lambda shell, numbers: constant
        if token == "(":
            code = self.expression(_COMMA, depth)
            self.expect(")")
            return code
        if token in _STEPS and _is_name(self._token):
            return _step(*self._reference(), _STEPS[token], is_postfix=False)
        if token in _PREFIX:
            prefix, code = _PREFIX[token], self.expression(_UNARY, depth)
            return lambda shell, numbers: _wrapped(prefix(code(shell, numbers)))
        raise _Fault(f"expected an operand before `{token}`" if token else "expected an operand")

    def _reference(self) -> tuple[str, _Subscript | None]:
        """A subscript stays text, since only the array can tell whether it is a key or an expression."""
        name, start, depth = self._token, self._end + 1, 0
        if not (self._is_bash and self._shape.startswith("[", self._end)):
            return self._take(), None
        for bracket in re.compile(r"[][]").finditer(self._shape, self._end):
            if not (depth := depth + (1 if bracket[0] == "[" else -1)):
                break
        else:
            raise _Fault("expected `]`")
        text, first, self._end = self._shape[start : bracket.start()], self._numbers, bracket.end()
        template = text.replace("%", "%%").replace(_NUMBER, "%d")
        self._numbers = last = first + text.count(_NUMBER)
        self._take()
        return name, lambda numbers: template % (*numbers[first:last],)


def _conditional(condition: _Code, then: _Code, otherwise: _Code) -> _Code:
    return lambda shell, numbers: (then if condition(shell, numbers) else otherwise)(shell, numbers)


def _logical(operands: list[_Code], decisive: bool) -> _Code:
    def code(shell: Shell, numbers: Sequence[int]) -> int:
        for operand in operands:
            if bool(operand(shell, numbers)) is decisive:
                return decisive
        return not decisive

    return code


def _folded(first: _Code, rest: list[tuple[_Operation, _Code]]) -> _Code:
    def code(shell: Shell, numbers: Sequence[int]) -> int:
        value = first(shell, numbers)
        for operation, operand in rest:
            value = operation(value, operand(shell, numbers))
            if not _LOWEST <= value < _LIMIT:
                value = _wrapped(value)
        return value

    return code


def _variable(name: str, subscript: _Subscript | None) -> _Code:
    def code(shell: Shell, numbers: Sequence[int]) -> int:
        text = shell.variables.get(name)
        if text and text.isdigit() and text.isascii() and text[0] != "0" and len(text) < 19:
            return int(text)
        return _value(shell, name, shell.get(name))

    return code if subscript is None else lambda shell, numbers: _element(shell, name, subscript(numbers))[1]()


def _assignment(name: str, subscript: _Subscript | None, operation: _Operation | None, operand: _Code) -> _Code:
    variable = _variable(name, None)

    def to_variable(shell: Shell, numbers: Sequence[int]) -> int:
        if operation is None:
            value = +operand(shell, numbers)
        elif shell.dialect is POSIX:  # The operand may assign the variable, which dash reads last and bash first.
            value = operand(shell, numbers)
            value = _wrapped(operation(variable(shell, numbers), value))
        else:
            value = _wrapped(operation(variable(shell, numbers), operand(shell, numbers)))
        shell.assign(name, str(value))
        return value

    def to_element(shell: Shell, numbers: Sequence[int]) -> int:
        assert subscript
        key, old = _element(shell, name, subscript(numbers))
        value = _wrapped(operation(old(), operand(shell, numbers)) if operation else operand(shell, numbers))
        shell.assign_element(name, key, str(value))
        return value

    return to_element if subscript else to_variable


def _step(name: str, subscript: _Subscript | None, step: int, *, is_postfix: bool) -> _Code:
    code = _assignment(name, subscript, operator.add, lambda shell, numbers: step)
    return (lambda shell, numbers: _wrapped(code(shell, numbers) - step)) if is_postfix else code


def _element(shell: Shell, name: str, subscript: str) -> tuple[int | str, Callable[[], int]]:
    """Return an element's key, and what reads it. One that is missing from an array is 0, so that it can count."""
    key = _nested(shell, lambda: shell.key(name, subscript))
    return key, lambda: _value(shell, name, None if shell.array(name) is None else shell.element(name, key) or "")


def _value(shell: Shell, name: str, text: str | None) -> int:
    """In POSIX a variable holds a constant with a sign, or nothing. In bash it may hold an expression."""
    if text is None:
        shell.check_unset(name)
    if not text or text == "0":
        return 0
    if shell.dialect is not POSIX:
        refuse_assignment(text, shell.dialect)
        return _nested(shell, lambda: evaluate(shell, text))
    number = text.strip(" \t\n\r\v\f") or "0"
    value = _constant(number[1:] if number[0] in "+-" else number, False)
    if value is None:
        raise _Fault(f"{name} is `{text}`, which is not a number")
    return max(-value, _LOWEST) if number[0] == "-" else min(value, _LIMIT - 1)


def _nested(shell: Shell, work: Callable[[], _T]) -> _T:
    if shell.expressions >= NESTING_LIMIT:
        raise _Fault(f"variables and subscripts refer to others more than {NESTING_LIMIT} deep")
    shell.expressions += 1
    try:
        return work()
    finally:
        shell.expressions -= 1


def _constant(text: str, is_bash: bool) -> int | None:
    """Read a decimal, octal or hexadecimal constant of whatever size, or bash's `base#digits`."""
    written, has_base, digits = text.partition("#")
    if has_base and is_bash:
        base = int(written) if re.fullmatch("[1-9][0-9]?", written) else 0
    else:
        base, digits = (16, text[2:]) if text[:2] in ("0x", "0X") else (8 if text[:1] == "0" else 10, text)
    value = 0
    for character in digits if base > 36 else digits.lower():
        if not 0 <= (digit := _DIGITS.find(character)) < base:
            return None
        value = _wrapped(value * base + digit) if is_bash else min(value * base + digit, _LIMIT)
    return value if digits and digits.isascii() and 2 <= base <= len(_DIGITS) else None


def _wrapped(value: int) -> int:
    return (value + _LIMIT) % (2 * _LIMIT) - _LIMIT


def _is_name(token: str) -> bool:
    return token.isidentifier() and token.isascii()
