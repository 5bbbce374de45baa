"""The LALR driver, and its syntax errors."""

from __future__ import annotations

import re
from typing import Any

from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import builder
from esther.compiler.syntax.layout import Layout
from esther.compiler.syntax.lexer import KEYWORDS, SEMICOLON, Lexer, Prompt, Token
from esther.compiler.syntax.tables import END, PASS, SPLICE, Rule, Tables
from esther.compiler.syntax.tree import Expr, Item

_WANTED = {
    "_RPAR": "`)`", "_RBRACKET": "`]`", "_RBRACE": "`}`", "_OF": "`of`", "_IN": "`in`", "_ARROW": "`->`",
    "_EQUALS": "`=`", "_TYPED": "`::`",
}  # fmt: skip
_HINTS = {
    "_COLON": "cons-in-brackets", "_SAVE": "save-at-top", "CHARS": "strings-in-double-quotes",
    "_TYPED": "annotation-in-brackets", "_EQUALS": "equality-is-double", SEMICOLON: "semicolon-in-brackets",
}  # fmt: skip
_HINTS_BEFORE = {("_COLON", "`}`"): "field-with-equals", ("_BAR", "`]`"): "comprehension-example"}
"""For a token where that bracket could have closed."""
_ESCAPE_IN_RAW = r""".*?(?<![\w"])r(?:"[^"\n]*\\"|'[^'\n]*")"""
"""A line that tries to get a double quote into a raw string as other languages do."""


def parse(source: Source, tables: Tables, prompt: Prompt | None = None) -> tuple[Item, ...]:
    try:
        return parse_tokens(source, tables, tokens_of(source, tables, prompt))
    except Problem as problem:
        raise explained(problem) from None


def explained(problem: Problem) -> Problem:
    if (span := problem.headline.span) and re.compile(_ESCAPE_IN_RAW).match(span.source.text, span.line_start):
        problem.notes.append(Note("quote-in-raw-string"))
    return problem


def tokens_of(source: Source, tables: Tables, prompt: Prompt | None = None) -> list[Token]:
    return lexer_for(source, tables, prompt).run()


def lexer_for(source: Source, tables: Tables, prompt: Prompt | None = None) -> Lexer:
    def splice(tokens: list[Token]) -> Expr:
        """A splice is parsed as if its braces were brackets."""
        start, end = tokens[0].start, tokens[-1].end
        if len(tokens) == 1:
            raise Problem("unclosed-splice", Span(source, start - 1, start))
        enclosed = [Token("_LPAR", None, start, start), *tokens[:-1], Token("_RPAR", None, end, end + 1), tokens[-1]]
        (expr,) = parse_tokens(source, tables, enclosed)
        assert isinstance(expr, Expr)
        return replace(expr, span=Span(source, start, end))

    return Lexer(source, 0, splice, prompt)


def parse_tokens(source: Source, tables: Tables, tokens: list[Token]) -> tuple[Item, ...]:
    driver = Driver(source, tables)
    Layout(source, tokens, driver).run()
    items: tuple[Item, ...] = driver.values[-1]
    return items


class Driver:
    def __init__(self, source: Source, tables: Tables) -> None:
        self.source = source
        self.actions, self.rules, first, self.last = tables
        self.states = [first]
        self.values: list[Any] = []
        self.extents = [(0, 0)]

    def accepts(self, kind: str) -> bool:
        """Whether a token could come next. This tries the reductions without making them."""
        depth, pushed = len(self.states), list[int]()
        state = self.states[-1]
        while (entry := self.actions[state].get(kind)) is not None and entry < 0:
            symbol, length, _, _ = self.rules[~entry]
            popped = min(length, len(pushed))
            del pushed[len(pushed) - popped :]
            depth -= length - popped
            state = self.actions[pushed[-1] if pushed else self.states[depth - 1]][symbol]
            pushed.append(state)
        return entry is not None or (kind == END and state == self.last)

    def feed(self, token: Token, cause: Token, opener: Token | None) -> None:
        while (entry := self.actions[self.states[-1]].get(token.kind)) is not None and entry < 0:
            self.reduce(self.rules[~entry])
        if entry is not None:
            self.states.append(entry)
            self.values.append(token.value)
            self.extents.append((token.start, token.end))
        elif token.kind != END or self.states[-1] != self.last:
            raise self.problem(cause, opener)

    def reduce(self, rule: Rule) -> None:
        symbol, length, action, children = rule
        if action == PASS and length == 1:
            self.states[-1] = self.actions[self.states[-2]][symbol]
            return
        base = len(self.values) - length
        parts: list[Any] = []
        for position, is_spliced in children:
            part = None if position < 0 else self.values[base + position]
            if not is_spliced:
                parts.append(part)
            elif parts:
                parts += part or ()
            else:
                parts = part or []  # Taking the list over keeps a long left-recursive one linear.
        end = self.extents[-1][1]
        start = self.extents[base + 1][0] if length else end
        del self.states[base + 1 :], self.values[base:], self.extents[base + 1 :]
        self.states.append(self.actions[self.states[-1]][symbol])
        self.extents.append((start, end))
        if action in (SPLICE, PASS):
            self.values.append(parts if action == SPLICE else parts[0])
        else:
            build = getattr(builder, action, None)
            self.values.append(build(Span(self.source, start, end), *parts) if build else tuple(parts))

    def problem(self, token: Token, opener: Token | None) -> Problem:
        span = Span(self.source, token.start, token.end)
        wanted = [text for kind, text in _WANTED.items() if self.accepts(kind)]
        if "`)`" in wanted or "`]`" in wanted or "`}`" in wanted:
            wanted = wanted[:1]
        expected = Note("expected", what=" or ".join(wanted[:2])) if wanted else None
        bracket = None
        if opener is not None and token.kind in (END, "_RPAR", "_RBRACKET", "_RBRACE"):
            place = Span(self.source, opener.start, opener.end)
            bracket = Note("still-open", place, bracket=place) if expected or token.kind == END else None
        if token.kind == END:
            return Problem("unfinished-line", span, bracket or expected)
        if token.kind in KEYWORDS.values() and self.accepts("NAME"):
            is_stage = token.kind == "_WHERE" and self.source.text[: token.start].rstrip().endswith("|>")
            note = Note("where-is-filter") if is_stage else Note("is-keyword", word=token.value)
            return Problem("unexpected", span, note, token=span)
        hint = _HINTS.get(token.kind) if token.kind == "CHARS" or not token.starts_line else None
        hint = _HINTS_BEFORE.get((token.kind, wanted[0]), hint) if wanted else hint
        return Problem("unexpected", span, Note(hint) if hint else expected, bracket, token=span)
