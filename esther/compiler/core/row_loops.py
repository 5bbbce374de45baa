"""Finds the loops that can run over a table's columns, with no record and no list cell for a row.

Such a loop matches on a list, selects fields of its head, and calls itself on the tail. Its *turn* is a second copy of
that branch, in which each field is a variable. Where a path needs the row or the tail itself, it asks for the cell.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.operators import DIVISIONS, OPERATORS, Convention, is_cheap
from esther.compiler.core.tree import Apply, Branch, Case, Expr, Force, Lambda, Let, Prim, Select, Var
from store.encoding.objects import Ref
from store.model.values import CONS, UNIT

PRESENT_CELL = "present_cell"
_IGNORE_SPELLING = frozenset({*OPERATORS, *DIVISIONS, "reals.from_int", "sorting.admits"})
_ADD_ITEM = Prim("tables.add_item")
"""It can take a row as the cells of its columns, which are wanted as the field None."""


class RowLoop(Struct):
    """The list is the parameter at `subject`. The turn passes it on unchanged where the loop passes the tail.

    `variables` are those of the turn, each with the column that it is taken from, as `runtime/row_batches.py` wants it.
    """

    subject: int
    variables: dict[str, tuple[str | None, bool]]
    turn: Expr


def row_loop(code: Lambda, convention: Convention, is_self: Callable[[Ref], bool]) -> RowLoop | None:
    needed, body = [Var(code.parameters[at]) for at in convention.needs], code.body
    while isinstance(body, Force) and body.value in needed and body.name not in core.free_variables(body.body):
        body = body.body
    if not isinstance(body, Case) or not isinstance(body.subject, Var) or body.subject not in needed:
        return None
    if not (branch := next((each for each in body.branches if each.constructor is CONS), None)):
        return None
    (row, tail), subject = map(Var, branch.fields), code.parameters.index(body.subject.name)
    later = convention.needs[convention.needs.index(subject) + 1 :]

    def is_call(leaf: Expr) -> bool:
        function, arguments = core.spine(leaf)
        return isinstance(function, Ref) and is_self(function) and len(arguments) == convention.arity

    def is_step(arguments: tuple[Expr, ...]) -> bool:
        """The tail will be evaluated last, so no argument that was evaluated after it may fail."""
        inputs = core.free_variables(*[arguments[at] for at in later])
        is_safe = all(is_cheap(arguments[at]) for at in later) and all(Var(name) in needed for name in inputs)
        return is_safe and arguments[subject] == tail

    def without_tail(leaf: Expr) -> Expr:
        if not isinstance(leaf, Apply) or not is_call(leaf):
            return leaf
        return Apply(
            leaf.function, (*leaf.arguments[:subject], body.subject, *leaf.arguments[subject + 1 :]), leaf.stack
        )

    leaves = core.leaves(branch.body)
    steps = [is_step(core.spine(leaf)[1]) for leaf in leaves if is_call(leaf)]
    if not steps or not all(steps) or any(map(core.is_cons, leaves)):  # A producer leaves at its first cell.
        return None
    nodes = list(core.walk(branch.body))
    names = dict.fromkeys([node.field for node in nodes if isinstance(node, Select) and node.record == row])
    if (not names and row in nodes) or body.subject in nodes:
        return None
    fields = {name: Var(f"{row.name}_{number}") for number, name in enumerate([*names, None])}
    turn = _with_cell(_with_fields(core.map_leaves(branch.body, without_tail), row, fields, {}), row, tail)
    return RowLoop(subject, _variables(turn, fields), turn)


def _with_fields(expr: Expr, row: Var, fields: dict[str | None, Var], aliases: dict[str, Expr]) -> Expr:
    """The row and its fields are evaluated, so naming or forcing one is no step."""
    match expr:
        case Var(name):
            return aliases.get(name, expr)
        case Select(Var(name), field) if aliases.get(name, expr.record) == row and field in fields:
            return fields[field]
        case Apply(function, (group, Var(name) as item), stack) if function == _ADD_ITEM and (
            aliases.get(name, item) == row
        ):
            return Apply(function, (_with_fields(group, row, fields, aliases), fields[None]), stack)
        case Force(name, Var() | Select(Var()) as value, body) | Let([(name, Var() | Select(Var()) as value)], body):
            if isinstance(known := _with_fields(value, row, fields, aliases), Var) and known in (row, *fields.values()):
                return _with_fields(body, row, fields, aliases | {name: known})
    return core.map_children(expr, lambda child: _with_fields(child, row, fields, aliases))


def _with_cell(expr: Expr, row: Var, tail: Var) -> Expr:
    """Get the row's cell as late as can be, and only on the paths that use it."""
    parts = core.children(expr)
    first = parts[: len(parts) - len(core.tails(expr))] if core.tails(expr) else [expr]
    if not any(node in (row, tail) for node in core.walk(*first)):
        return core.map_tails(expr, lambda each: _with_cell(each, row, tail))
    cell = Apply(Var(PRESENT_CELL), (core.Construct(UNIT[0]),))
    return Case(cell, (Branch(CONS, (row.name, tail.name), expr),))


def _variables(turn: Expr, fields: dict[str | None, Var]) -> dict[str, tuple[str | None, bool]]:
    """A number that is only calculated with, or compared, needs no spelling."""
    uses = Counter[Expr]()
    for node in core.walk(turn):
        if isinstance(node, Var):
            uses[node] += 1
        elif isinstance(node, Apply) and isinstance(node.function, Prim) and node.function.name in _IGNORE_SPELLING:
            uses.subtract([each for each in node.arguments if isinstance(each, Var)])
    wanted = {field: each for field, each in fields.items() if each in uses} or {None: fields[None]}
    return {each.name: (field, uses[each] > 0) for field, each in wanted.items()}
