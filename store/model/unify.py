"""Unification, for both the type checker and the matching of dynamics at run time."""

from __future__ import annotations

from typing import Literal

from store.model.types import App, Rigid, Row, Type, Var, leaves, resolve

Cause = Literal["different", "infinite", "escapes", "field", "twice"]


class Clash(Exception):
    """Holds the innermost parts that disagree. For the cause `field`, `left` is the record that lacks it.

    For `twice`, it is the one that has it, and must not.
    """

    def __init__(self, cause: Cause, left: Type, right: Type, field: str = "") -> None:
        self.cause, self.left, self.right, self.field = cause, left, right, field


def unify(left: Type, right: Type) -> None:
    """Solve variables so that the types are equal, or raise `Clash`. A clash leaves some of them solved."""
    left, right = resolve(left), resolve(right)
    if left is right:
        return
    if isinstance(left, Var):
        _solve(left, right)
    elif isinstance(right, Var):
        _solve(right, left)
    elif isinstance(left, App) and isinstance(right, App):
        unify(left.function, right.function)
        unify(left.argument, right.argument)
    elif isinstance(left, Row) and isinstance(right, Row):
        _unify_rows(left, right)
    elif left != right:
        raise Clash("different", left, right)


def unifies(left: Type, right: Type) -> bool:
    try:
        unify(left, right)
    except Clash:
        return False
    return True


def _solve(variable: Var, type_: Type) -> None:
    if variable.choices:
        if isinstance(type_, Var):
            if type_.choices not in ((), variable.choices):
                raise Clash("different", variable, type_)
            type_.choices = variable.choices
        else:
            variable.link = next((choice for choice in variable.choices if _may_become(type_, choice)), None)
            if variable.link is None:
                raise Clash("different", variable, type_)
            unify(variable.link, type_)
            return
    for leaf in leaves(type_):
        if leaf is variable:
            raise Clash("infinite", variable, type_)
        if isinstance(leaf, Var):
            leaf.level = min(leaf.level, variable.level)
        elif isinstance(leaf, Rigid) and leaf.level > variable.level:
            raise Clash("escapes", variable, leaf)
    if variable.lacks:
        exclude(type_, variable.lacks)
    variable.link = type_


def exclude(type_: Type, names: frozenset[str]) -> None:
    """Require that a record, or the rest of one, has none of these fields."""
    rest: Type | None = resolve(type_)
    if isinstance(rest, Row):
        for name, _ in rest.fields:
            if name in names:
                raise Clash("twice", rest, rest, name)
        rest = rest.rest
    if isinstance(rest, Var | Rigid):
        rest.lacks |= names


def _may_become(type_: Type, choice: Type) -> bool:
    type_ = resolve(type_)
    if isinstance(type_, App) and isinstance(choice, App):
        return _may_become(type_.function, choice.function) and _may_become(type_.argument, choice.argument)
    return type_ == choice or (isinstance(type_, Var) and (not type_.choices or choice in type_.choices))


def _unify_rows(left: Row, right: Row) -> None:
    ours, theirs = dict(left.fields), dict(right.fields)
    if len(ours) < len(left.fields) or len(theirs) < len(right.fields):
        raise Clash("different", left, right)
    only_left = tuple([field for field in left.fields if field[0] not in theirs])
    only_right = tuple([field for field in right.fields if field[0] not in ours])
    for row, other, lacking in (left, right, only_right), (right, left, only_left):
        if lacking and (not isinstance(row.rest, Var) or row.rest is other.rest):
            raise Clash("field", row, other, lacking[0][0])

    if only_left and only_right:
        assert isinstance(left.rest, Var) and isinstance(right.rest, Var)
        rest = Var(min(left.rest.level, right.rest.level))
        _solve(left.rest, Row(only_right, rest, (), right.first, right.last))
        _solve(right.rest, Row(only_left, rest, (), left.first, left.last))
    elif not only_right and isinstance(right.rest, Var) and (left.first or left.last):
        _extend(right, only_left, left)
    elif only_right or (not only_left and isinstance(left.rest, Var)):
        _extend(left, only_right, right)
    elif only_left or isinstance(right.rest, Var):
        _extend(right, only_left, left)
    elif left.rest != right.rest:
        raise Clash("different", left, right)

    for row in left, right:
        if (row.first or row.last) and isinstance(whole := resolve(row), Row) and isinstance(whole.rest, Rigid):
            whole.rest.extended += (whole,)
    for name, field in left.fields:
        if name in theirs:
            unify(field, theirs[name])


def _extend(row: Row, fields: tuple[tuple[str, Type], ...], model: Row) -> None:
    assert row.rest is not None
    order = tuple([name for name, _ in model.fields])
    if model.rest is None:
        unify(row.rest, Row(fields, None, order))
    elif fields or ((model.first or model.last) and isinstance(row.rest, Var) and row.rest is not model.rest):
        unify(row.rest, Row(fields, model.rest, order, model.first, model.last))
    else:
        unify(row.rest, model.rest)
