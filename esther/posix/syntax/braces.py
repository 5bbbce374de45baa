"""Brace expansion: finds `{a,b}` and `{1..3}` in a word, and makes the words that they and spliced lists stand for."""

from __future__ import annotations

import re
from itertools import chain, product
from math import prod

from esther.posix.syntax.reader import Reader
from esther.posix.syntax.tree import Alternatives, DoubleQuoted, Literal, Part, Quoted, Range, Values, Word
from esther.posix.syntax.word_parser import joined, with_tildes

WORD_LIMIT = 100_000
NESTING_LIMIT = 50
_NUMBER = r"[-+]?[0-9]{1,100}"
RANGE = re.compile(rf"\{{(?:({_NUMBER})\.\.({_NUMBER})|([a-zA-Z])\.\.([a-zA-Z]))(?:\.\.({_NUMBER}))?}}")
_MARKS = re.compile(rf"{RANGE.pattern}|[{{,}}]|[^{{,}}]+")
_OPEN, _COMMA, _CLOSE = Literal("{"), Literal(","), Literal("}")


def find(word: Word, reader: Reader) -> Word:
    """Make nodes of the braces in a word's unquoted text. Those that have no comma or no partner stay text."""
    if not any(isinstance(part, Literal) and "{" in part.text for part in word):
        return word
    parts: list[Part] = []
    opened: list[list[int]] = []  # For each open brace, where it and its commas are in `parts`.
    for mark in chain.from_iterable(map(_marks, word)):
        if mark == _CLOSE and opened and len(cuts := opened.pop()) > 1:
            if len(opened) >= NESTING_LIMIT:
                raise reader.error(f"braces are nested more than {NESTING_LIMIT} levels deep", "nested-too-deep")
            ends = [*cuts[1:], len(parts)]
            words = [joined(parts[start + 1 : end]) for start, end in zip(cuts, ends, strict=True)]
            parts[cuts[0] :] = [Alternatives(tuple(words))]
            continue
        if mark == _OPEN:
            opened.append([])
        if opened and mark in (_OPEN, _COMMA):
            opened[-1].append(len(parts))
        parts.append(mark)
    if _count(found := joined(parts)) > WORD_LIMIT:
        raise reader.error(f"braces make more than {WORD_LIMIT:,} words", "too-many-words")
    return found


def _marks(part: Part) -> list[Part]:
    if not isinstance(part, Literal):
        return [part]
    return [
        Range(first, mark[2] or mark[4], abs(int(mark[5] or 1)) or 1)
        if (first := mark[1] or mark[3])
        else Literal(mark[0])
        for mark in _MARKS.finditer(part.text)
    ]


def _count(word: Word) -> int:
    sizes = [sum(map(_count, part.words)) for part in word if isinstance(part, Alternatives)]
    spans = [_numbers(part) for part in word if isinstance(part, Range)]
    return prod(sizes) * prod((span[-1] - span[0]) // span.step + 1 for span in spans)


def _numbers(node: Range) -> range:
    first, last = (ord(bound) if bound.isalpha() else int(bound) for bound in (node.first, node.last))
    return range(first, last + 1, node.step) if first <= last else range(first, last - 1, -node.step)


def texts(node: Range) -> list[str]:
    """A bound with a leading zero pads all the numbers to one width."""
    if node.first.isalpha():
        return [chr(code).strip("\\") for code in _numbers(node)]  # bash takes the backslash for a quote.
    is_padded = any(re.match(r"-?0\d", bound) for bound in (node.first, node.last))
    width = max(len(node.first), len(node.last)) if is_padded else 0
    return [str(number).zfill(width) for number in _numbers(node)]


def expand(word: Word) -> list[Word]:
    """Return a word for each way to choose from every pair of braces and every list."""
    if not any(map(_has_choices, word)):
        return [word]
    words = [joined(list(chosen)) for chosen in _variants(word)]
    return [with_tildes(each) for each in words] if isinstance(word[0], Alternatives) else words


def _has_choices(part: Part) -> bool:
    if isinstance(part, DoubleQuoted):
        return any(map(_has_choices, part.parts))
    return isinstance(part, Alternatives | Range) or (isinstance(part, Values) and len(part.texts) != 1)


def _variants(word: Word) -> list[Word]:
    return [tuple(chain(*chosen)) for chosen in product(*map(_choices, word))]


def _choices(part: Part) -> list[Word]:
    match part:
        case Alternatives(words):
            return [variant for word in words for variant in _variants(word)]
        case Range():
            return [(Quoted(text),) for text in texts(part)]
        case Values(values):
            return [(Values((text,)),) for text in values]
        case DoubleQuoted(parts):
            return [(DoubleQuoted(variant),) for variant in _variants(parts)]
    return [(part,)]
