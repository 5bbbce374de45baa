"""What parsing tells of each token, for the formatter. Tokens are known by where they start."""

from __future__ import annotations

from collections import defaultdict

from msgspec import Struct

from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax import tree
from esther.compiler.syntax.layout import Layout
from esther.compiler.syntax.lexer import CLOSERS, Token
from esther.compiler.syntax.parser import Driver, tokens_of
from esther.compiler.syntax.tables import Rule, Tables
from esther.compiler.syntax.walk import walk

ARROWS = frozenset({"_EQUALS", "_ARROW", "_MACRO", "_ALIAS"})
SEPARATORS = frozenset({"_COMMA", "_DRAWN", "_BAR", "_AND", "_COLON"})


class Step(Struct, frozen=True):
    """The `|`, `#` or `=` of a right-hand side, inside so many guards. A default may stand `below` another `=`."""

    depth: int
    below: int | None = None


class Outline(Driver):
    def __init__(self, source: Source, tables: Tables) -> None:
        super().__init__(source, tables)
        self.tokens = tokens_of(source, tables)
        self.inserted: dict[int, list[str]] = defaultdict(list)
        """What the layout rule put after the token that ends at each place."""
        self.block_braces = {token.start for token in self.tokens if token.kind in ("_LBRACE", "_RBRACE")}
        self.prefixes: set[int] = set()
        """The tokens that touch the next, whatever their kind."""
        self.class_names: set[int] = set()
        self.steps: dict[int, Step] = {}
        self.padded: set[int] = set()
        """The brackets of a list whose lines start with its separators, which then stand below the first."""
        self._brackets: list[tuple[Token, Token]] = []
        Layout(source, self.tokens, self).run()
        self.items: tuple[tree.Item, ...] = self.values[-1]
        self._numbers = {token.start: number for number, token in enumerate(self.tokens[:-1])}
        for node in walk(*self.items):
            if isinstance(node, tree.Equation):
                self._note_steps(node.body, 0)
            elif isinstance(node, tree.Alias) and (number := self._numbers.get(node.name.span.start)) is not None:
                self.prefixes |= {token.start for token in self.tokens[number : number + 2]}
        for opener, token in self._brackets:
            is_separator = token.kind in SEPARATORS and token.starts_line and token.start not in self.steps
            is_first = is_separator and not self.tokens[self._numbers[opener.start] + 1].starts_line
            if is_first or (token.kind in CLOSERS and opener.start in self.padded):
                self.padded.add(opener.start if is_first else token.start)

    def feed(self, token: Token, cause: Token, opener: Token | None) -> None:
        super().feed(token, cause, opener)
        if token.start == token.end:
            self.inserted[token.end].append(token.kind)
        elif token.kind != "_CLOSE":
            self.block_braces.discard(token.start)
            self._brackets += [(opener, token)] if opener and opener.start not in self.block_braces else []

    def reduce(self, rule: Rule) -> None:
        _, length, action, _ = rule
        if action in ("marked_type", "type_name", "pinned_word") and length == 2:
            self.prefixes.add(self.extents[-2][0])
        elif action == "class_name":
            self.class_names.add(self.extents[-1][0])
        super().reduce(rule)

    def _note_steps(self, body: tree.Body | None, depth: int) -> None:
        below = None
        while isinstance(body, tree.Guarded | tree.Before):
            self.steps[body.span.start] = Step(depth)
            if isinstance(body, tree.Before):
                body, below = body.body, None
            else:
                self._note_steps(body.then, depth + 1)
                below = self._arrow_before(body.then)
                body = body.otherwise
        if body is not None and (arrow := self._arrow_before(body)) is not None:
            self.steps[arrow] = Step(depth, None if "\n" in body.span.text else below)

    def _arrow_before(self, body: tree.Body) -> int | None:
        token = self.tokens[self._numbers.get(body.span.start, 0) - 1]
        return token.start if token.kind in ARROWS else None
