"""Whether a space stands between two tokens of a line."""

from __future__ import annotations

from esther.compiler.syntax.formatter.outline import Outline
from esther.compiler.syntax.lexer import CLOSERS, OPENERS, SEMICOLON, Token

_SYMBOLS = frozenset("-~@#$%^?!+*<>\\/|&=:.")
_BEFORE_SPACE = CLOSERS | {"_COMMA", SEMICOLON, "FIELD", "_INDEX"}
_AFTER_SPACE = OPENERS | {"_STRICT", "_SPREAD", "_LAMBDA", "_FORALL"}
_OPERANDS = CLOSERS | {"NAME", "LITERAL", "CHARS", "EMBEDDED", "FIELD", "SELECTOR"}


def is_spaced(outline: Outline, index: int) -> bool:
    """Decide on the space before this token. There is one wherever the two would read as something else without."""
    tokens, text = outline.tokens, outline.source.text
    left, right = tokens[index - 1], tokens[index]
    for token, kinds in (left, OPENERS), (right, CLOSERS):
        if token.kind in kinds and (token.start in outline.block_braces or token.start in outline.padded):
            return True
    if left.kind == "_COMMA":
        return right.kind not in ("_COMMA", "_RPAR")
    if right.kind in _BEFORE_SPACE:
        return False
    if left.end == right.start and left.kind == "NAME" and text[right.start] == ".":  # As in `B.+++`.
        return right.kind == "_DOT"
    last, first = text[left.end - 1], text[right.start]
    if (last in _SYMBOLS and first in _SYMBOLS and left.kind != "_LARRAY") or (last == "{" and first in "!#"):
        return left.kind not in ("_STRICT", "_LAMBDA") or left.end != right.start
    if left.kind in _AFTER_SPACE or left.start in outline.prefixes:
        return left.kind == "_LARRAY" and right.value == "Char"
    if "_RANGE" in (left.kind, right.kind):
        return right.kind == "_RANGE" and text[tokens[index + 1].start] in _SYMBOLS
    if "_COLON" in (left.kind, right.kind):
        return not _is_plain_cons(tokens, index - (left.kind == "_COLON")) and not _ends_universal(tokens, index)
    is_negation = left.value in ("-", "~") and left.kind == "SYMBOL" and tokens[index - 2].kind not in _OPERANDS
    return not is_negation or right.kind != "NAME" or left.start in outline.class_names


def _is_plain_cons(tokens: list[Token], colon: int) -> bool:
    """As in `[x:xs]`."""
    before, left, _, right, after = [token.kind for token in tokens[max(colon - 2, 0) : colon + 3]]
    is_enclosed = before in ("_LBRACKET", "_COLON") and after in ("_RBRACKET", "_COLON")
    return is_enclosed and left == right == "NAME"


def _ends_universal(tokens: list[Token], index: int) -> bool:
    """As in `A.a b: a b -> a`."""
    at = index - 1
    while tokens[at].kind == "NAME":
        at -= 1
    return tokens[index].kind == "_COLON" and tokens[at].kind == "_FORALL"
