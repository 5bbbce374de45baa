"""Fixity resolution: turns a flat chain into a tree. Application binds tightest, and a leading `-` negates."""

from __future__ import annotations

from collections.abc import Callable

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.syntax.tree import Chain, Expr, Name, Node
from store.encoding.entries import Fixity

_NEGATION = Fixity("infixl", 6)


class Call(Node, frozen=True):
    function: Expr
    arguments: tuple[Grouped, ...]


class Negation(Node, frozen=True):
    operand: Grouped


class RightSection(Node, frozen=True):
    operator: Name
    operand: Grouped


class _Gap(Node, frozen=True):
    """The operand that a section leaves out."""


Grouped = Call | Negation | RightSection | _Gap | Expr


def group(chain: Chain, fixity_of: Callable[[Name], Fixity | None]) -> Grouped:
    if len(chain.items) == 1:
        return chain.items[0]
    grouper, gap = _Grouper(), None
    run: list[Expr] = []
    for item in chain.items:
        fixity = fixity_of(item) if isinstance(item, Name) and item.text != "if" else None
        if fixity is None or not isinstance(item, Name):
            run.append(item)
        elif run:
            grouper.operand(run)
            grouper.operator(item, fixity)
            run = []
        elif item.text == "-":
            grouper.pending.append((item, None))
        elif chain.enclosed and item is chain.items[0]:
            grouper.operands.append(gap := _Gap(item.span))
            grouper.operator(item, fixity)
        else:
            raise Problem("no-left-operand", item.span, Note("operator-as-value", name=item.text), name=item.text)
    if run:
        grouper.operand(run)
    else:
        last, binary = grouper.pending[-1]
        if gap or not chain.enclosed or binary is None:
            raise Problem("no-right-operand", last.span, Note("operator-as-value", name=last.text), name=last.text)
        grouper.operands.append(gap := _Gap(last.span))
    whole = grouper.finish()
    if gap is None:
        return Call(chain.span, whole.function, whole.arguments) if isinstance(whole, Call) else whole
    if isinstance(whole, Call) and isinstance(whole.function, Name):
        if whole.arguments[0] is gap:
            return RightSection(chain.span, whole.function, whole.arguments[1])
        if whole.arguments[1] is gap:
            return Call(chain.span, whole.function, whole.arguments[:1])
    raise Problem("bad-section", chain.span, name=gap.span)


class _Grouper:
    """Dijkstra's shunting-yard algorithm. A pending operator without a fixity is a negation."""

    def __init__(self) -> None:
        self.operands: list[Grouped] = []
        self.pending: list[tuple[Name, Fixity | None]] = []

    def operand(self, run: list[Expr]) -> None:
        first, *rest = run
        self.operands.append(Call(first.span.to(run[-1].span), first, tuple(rest)) if rest else first)

    def operator(self, name: Name, fixity: Fixity) -> None:
        while self.pending:
            earlier, theirs = self.pending[-1][0], self.pending[-1][1] or _NEGATION
            if theirs.precedence == fixity.precedence and (theirs != fixity or fixity.keyword == "infix"):
                facts = {"left": earlier.text, "right": name.text, "left_fixity": theirs, "right_fixity": fixity}
                raise Problem("needs-brackets", earlier.span.to(name.span), **facts)
            if theirs.precedence < fixity.precedence or (theirs == fixity and fixity.keyword == "infixr"):
                break
            self.reduce()
        self.pending.append((name, fixity))

    def reduce(self) -> None:
        (name, fixity), right = self.pending.pop(), self.operands.pop()
        if fixity is None:
            self.operands.append(Negation(name.span.to(right.span), right))
        else:
            left = self.operands.pop()
            self.operands.append(Call(left.span.to(right.span), name, (left, right)))

    def finish(self) -> Grouped:
        while self.pending:
            self.reduce()
        return self.operands[0]
