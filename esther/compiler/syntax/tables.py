"""The parser's tables, as plain data that `marshal` can keep. Only making them needs lark."""

from __future__ import annotations

import os
from typing import Any

GRAMMAR = os.path.join(os.path.dirname(__file__), "grammar.lark")
FORMAT = 1
END = "$END"

Part = tuple[int, bool]
"""Where a node's part comes from: a position in the rule (-1 for an absent option), and whether it is spliced."""
Rule = tuple[str, int, str, tuple[Part, ...]]
"""The symbol that it makes, its length, its action, and its parts."""
SPLICE, PASS = "_", "?"
"""Actions for a rule whose parts go into its parent, and for one that is its only part."""
Tables = tuple[list[dict[str, int]], list[Rule], int, int]
"""For each state, a symbol's action: shift to `n`, or reduce by rule `~n`. Then the rules, the first and last state."""


def make_tables() -> Tables:
    from lark import Lark
    from lark.lexer import Lexer
    from lark.parsers.lalr_analysis import Shift

    class External(Lexer):
        def __init__(self, _: object) -> None: ...

        def lex(self, *_: object) -> Any:
            raise NotImplementedError("Esther's own lexer feeds its own driver")

    with open(GRAMMAR, encoding="utf-8") as file:
        lark: Any = Lark(file.read(), parser="lalr", lexer=External, maybe_placeholders=True)
    table = lark.parser.parser.parser.parse_table
    numbers = {rule: number for number, rule in enumerate(lark.rules)}
    states = [
        {str(symbol): target if move is Shift else ~numbers[target] for symbol, (move, target) in moves.items()}
        for _, moves in sorted(table.states.items())
    ]
    return states, [_rule(rule) for rule in lark.rules], table.start_states["start"], table.end_states["start"]


def _rule(rule: Any) -> Rule:
    name = str(rule.origin.name)
    positions = iter(enumerate(rule.expansion))
    parts: list[Part] = []
    for is_absent in rule.options.empty_indices or [False] * len(rule.expansion):
        if is_absent:
            parts.append((-1, False))
            continue
        position, symbol = next(positions)
        if not (symbol.is_term and symbol.name.startswith("_")):
            parts.append((position, symbol.name.startswith("_")))
    if rule.alias:
        action = str(rule.alias)
    elif name.startswith("_"):
        action = SPLICE
    else:
        action = PASS if rule.options.expand1 and len(parts) == 1 else name.partition("{")[0]
    return name, len(rule.expansion), action, tuple(parts)
