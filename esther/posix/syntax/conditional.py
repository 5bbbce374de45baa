"""Parses what stands between `[[` and `]]`."""

from __future__ import annotations

import re

from esther.posix.syntax.tokens import DESCRIPTOR, WORD, Tokens
from esther.posix.syntax.tree import NUMERIC_TESTS, Literal, Logic, Test, Word

_BINARY = NUMERIC_TESTS | {"=", "==", "!=", "=~", "-nt", "-ot", "-ef"}
_UNARY = frozenset(f"-{letter}" for letter in "abcdefghknoprstuvwxzGLNOS")
_BLANKS = re.compile(r"[ \t]+")


def parse(tokens: Tokens, operator: str = "||") -> Test | Logic:
    operands: list[Test | Logic] = []
    while not operands or tokens.accept(operator):
        operands.append(parse(tokens, "&&") if operator == "||" else _primary(tokens))
        tokens.skip_newlines(is_argument=True)
    return operands[0] if len(operands) == 1 else Logic(operator, tuple(operands))


def _primary(tokens: Tokens) -> Test | Logic:
    tokens.skip_newlines(is_argument=True)
    tokens.reader.descend()
    found: Test | Logic
    if tokens.accept_reserved("!"):
        found = Logic("!", (_primary(tokens),))
    elif tokens.accept("("):
        found = parse(tokens)
        if not tokens.accept(")"):
            raise tokens.unexpected("`)`")
    else:
        found = _test(tokens)
    tokens.reader.depth -= 1
    return found


def _test(tokens: Tokens) -> Test:
    left, plain = _operand(tokens, "a test"), tokens.plain
    if plain in _UNARY:
        return Test(plain, (_operand(tokens, f"a word after `{plain}`"),))
    if isinstance(left[0], Literal) and left[0].text.startswith("!("):
        raise tokens.reader.unsupported("`!(` with no blank between, at the start of a test,")
    if plain == "-R":
        raise tokens.reader.unsupported("test `-R`", 2)
    kind = tokens.peek(True)
    operator = tokens.plain if kind == WORD else kind
    if operator not in _BINARY and kind not in ("<", ">"):
        return Test("-n", (left,))
    tokens.advance()
    if operator == "=~":
        tokens.reader.take_run(_BLANKS)
        if not tokens.reader.text.startswith("]]", tokens.reader.position) and (regex := tokens.words.regex()):
            return Test(operator, (left, regex))
    return Test(operator, (left, _operand(tokens, f"a word after `{operator}`")))


def _operand(tokens: Tokens, expected: str) -> Word:
    if tokens.peek(True) not in (WORD, DESCRIPTOR) or tokens.plain == "]]":
        raise tokens.unexpected(expected)
    tokens.advance()
    return tokens.word
