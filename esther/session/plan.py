"""Plans: statements that have been checked. `check` makes them, and `run` carries them out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.session import actions
from esther.session.names import LAST
from esther.session.workspace import NOT_YET
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Ref

if TYPE_CHECKING:
    from esther.compiler.resolve.imports import Import


class _Checked(Struct, frozen=True, kw_only=True):
    warnings: Sequence[Problem] = ()


class Declare(_Checked, frozen=True):
    """Declarations, or a `let`. `signatures` are all that wait for their definitions afterwards."""

    names: dict[str, Entry]
    imported: Sequence[Import] = ()
    signatures: Sequence[tree.Signature] = ()
    is_saved: bool = True


class Evaluate(_Checked, frozen=True):
    """An expression, whose result is shown and may be kept as `it`. A script's `Start` is shown without its type."""

    expr: tree.Expr
    code: ValueName
    is_kept: bool = True
    is_start: bool = False


class ShowPage(_Checked, frozen=True):
    """`help` or `definition` as a whole line."""

    code: ValueName


class Bind(_Checked, frozen=True):
    """`pattern <- action`. In `names`, the action's code stands in for its result."""

    statement: tree.Bind
    code: ValueName
    names: dict[str, Entry]


class Save(_Checked, frozen=True):
    """`expression >> target`."""

    statement: tree.Save
    code: ValueName


class Background(_Checked, frozen=True):
    """`work &`, or `name <- work &`."""

    work: Evaluate | Save
    text: str
    name: str | None


Plan = Declare | Evaluate | ShowPage | Bind | Save | Background


def names_after(plan: Plan) -> list[Layer]:
    """Return the names that running a plan would give, with their types. They serve to check what follows it."""
    match plan:
        case Declare(names, imported):
            return [names, *imported]
        case Bind(names=names):
            return [names]
        case Save(tree.Save(target=tree.Name(text=name)), code):
            return [{name: result_of(code), LAST: result_of(code)}]
        case Save(code=code) | Evaluate(code=code):
            return [{LAST: result_of(code)}]
    return []


def result_of(code: ValueName) -> Entry:
    """Return an entry with the type of an action's result, or else of the value itself. It serves only for checking."""
    return Entry(ValueName(actions.outcome(code.scheme), Ref(NOT_YET.digest)))
