"""Tells the braces of a command that hold an expression from those that belong to the program.

This goes by the text alone. A name that is not defined is still an expression, so a slip in it is an error.
"""

from __future__ import annotations

import re

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.syntax import text_blocks, tree
from esther.compiler.syntax.lexer import TEXT_BLOCK, Lexer
from esther.compiler.syntax.walk import walk

_JSON = re.compile(r'\{\s*\\"')
"""Read as an expression, its first string would run to the end of the quotes, again for each object."""
_ONE_WORD = re.compile(r"""\{\s*}|\{+(?:[^\s'"\\{}]|'[^']*'|"(?:[^"\\]|\\.)*"|\\.)*}""")


def splice_at(lexer: Lexer, position: int, is_quoted: bool) -> tuple[tree.Expr, int] | None:
    """Return the expression at this `{` or `$"` and its end. Outside quotes, only what is one word may be text."""
    if opening := re.compile(TEXT_BLOCK).match(lexer.text, position):
        return (block := text_blocks.read(lexer, position, opening[0])), block.span.end
    if lexer.text.startswith('$"', position):
        return lexer.interpolated(position)
    if position in lexer.plain_braces or position - 1 in lexer.plain_braces:  # Templates double their braces.
        return None
    may_be_text = is_quoted or _ONE_WORD.match(lexer.text, position) is not None
    is_text = may_be_text and (position in lexer.unclosed_braces or _JSON.match(lexer.text, position))
    try:
        if not is_text:
            expr, end = lexer.splice(position)
            if not (may_be_text and _is_for_program(expr, is_quoted)):
                return expr, end
    except Problem as problem:
        if not may_be_text or problem.headline.code in ("nested-too-deep", "command-too-large"):
            raise
    lexer.plain_braces.add(position)  # What lies within is read again as text, which must not multiply.
    return None


def _is_for_program(expr: tree.Expr, is_quoted: bool) -> bool:
    """Whether what Esther's grammar lets through could never be an argument, as `{%an}`, `{.name}` or `{$1}`."""
    while isinstance(expr, tree.Chain) and len(expr.items) == 1:
        expr = expr.items[0]
    items = expr.items if isinstance(expr, tree.Chain) else (expr,)
    if any(_is_operator(item) and item.span.text not in ("~", "-") for item in (items[0], items[-1])):
        return True
    if any(isinstance(node, tree.Name) and node.is_symbol and "$" in node.text for node in walk(expr)):
        return True
    first = items[0].span.text.lstrip()
    is_applied = len(items) > 1 and items[0].span.end < items[1].span.start
    if isinstance(expr, tree.Tuple | tree.Array | tree.Record) or (first.startswith(".") and not is_applied):
        return True
    is_calculation = len(items) > 1 and _is_operator(items[1])
    if not is_quoted or is_calculation:
        return False
    # In `echo "{"; cat f; echo "}"` the quote that seems to open a string closes the first word.
    closes_quote = first.startswith('"') and (len(items) > 1 or first[1] in " \t;&|>)$`")
    return closes_quote or first.startswith("'") or isinstance(expr, tree.Command)


def _is_operator(expr: tree.Expr) -> bool:
    return isinstance(expr, tree.Name) and expr.is_symbol
