"""What a command line needs to know of a function's parameters: their names, and a type for each type variable."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment
from esther.compiler.syntax import tree
from esther.compiler.typecheck.expressions import Checker
from esther.compiler.typecheck.solver import is_solvable
from esther.formats.command_line import Field, Misuse
from esther.formats.function_arguments import Description, FunctionLine
from esther.session import actions
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, ValueName, type_key
from store.model import types
from store.model.types import INT, REAL, STRING, Row, Type, Var
from store.model.unify import unifies

_CANDIDATES = (INT, REAL, STRING, types.PATH, types.TIME, types.BOOL)
_FOR_ANY_TYPE = ("==", "TC", "Decode", "toString", "toArguments")
"""Classes that are no reason to take a word for a number."""
_TEXT_LIKE_A_NUMBER = r"(?i)-?0[0-9x].*|\+.*|-?(?:nan|inf|infinity|[0-9]+e[0-9]+)"


def describe(workspace: Workspace, environment: Environment, name: str, entry: Entry, count: int) -> Description:
    """The source includes that of the types that the signature names, whose comments may describe options."""
    names, sources = list[list[str]]([[] for _ in range(count)]), [entry.source]
    with suppress(Problem):
        for item in workspace.parse(Source(entry.source)):
            if isinstance(item, tree.Signature):
                found = [environment.entry(type_key(word)) for word in re.findall(r"\b[A-Z]\w*", item.span.text)]
                sources += [each.source for each in found if each]
            for at, pattern in enumerate(_patterns(item, name)[:count]):
                names[at] = names[at] if names[at] and all(names[at]) else _names_in(pattern) or names[at]
    return Description(name, names, entry.doc, "\n".join(sources))


def _patterns(item: tree.Item, name: str) -> list[tree.Expr]:
    if not isinstance(item, tree.Equation | tree.Save):
        return []
    left, body = (item.left, item.body) if isinstance(item, tree.Equation) else (item.target, item.expr)
    head, *patterns = left.items if isinstance(left, tree.Chain) else [left]
    if not isinstance(head, tree.Name) or head.text != name:
        return []
    while isinstance(body := _unwrapped(body), tree.Lambda):
        patterns, body = [*patterns, *body.patterns], body.body
    return list(patterns)


def _unwrapped(node: Any) -> Any:
    while isinstance(node, tree.Strict) or (isinstance(node, tree.Chain) and len(node.items) == 1):
        node = node.pattern if isinstance(node, tree.Strict) else node.items[0]
    return node


def _names_in(pattern: tree.Expr) -> list[str]:
    match _unwrapped(pattern):
        case tree.Name(text=name) | tree.Alias(name=tree.Name(text=name)) if name[0].islower():
            return [name]
        case tree.Tuple(items=items):
            return [(_names_in(item) or [""])[0] for item in items]
    return []


class Parameters:
    """Those of a function that its words are for. The last is left out if a pipe gives it, and then has the last say.

    A type variable stands for text, unless a class says more: then for the first type that has the instances and fits
    all its words. Where text would do too, only plain numbers are numbers, so `007` stays as it is.
    """

    def __init__(self, workspace: Workspace, environment: Environment, name: tree.Name, *, is_piped: bool) -> None:
        entry = environment.entry(name.text)
        assert entry is not None and isinstance(entry.meaning, ValueName)
        scheme, self._name, self._pool = entry.meaning.scheme, name, workspace.pool
        type_, self._context = types.instantiate(scheme, [Var() for _ in range(scheme.count)])
        self._all: list[Type] = []
        while not actions.is_evaluated(type_):
            parameter, type_ = types.arguments_of(types.ARROW, type_)
            self._all.append(parameter)
        self.takes_world = bool(types.arguments_of(types.ARROW, type_))
        self._piped = types.unknowns(self._all.pop()) if is_piped and self._all else []
        self._state = Checker(environment)
        self.description = describe(workspace, environment, name.text, entry, len(self._all))

    def line(self) -> FunctionLine:
        return FunctionLine(self._pool, self.description, self.closed())

    def closed(self) -> list[Type]:
        """Return the types as far as they are decided, with text for the rest."""
        defaults: dict[Type, Type] = dict.fromkeys(types.unknowns(*self._all), STRING)
        return [types.replace_leaves(each, defaults | _shapes(*self._all)) for each in self._all]

    def left_to_pipe(self) -> tuple[list[Var], list[Type]]:
        """Undo the choices for the variables that the pipe decides. Return those, and the types."""
        for variable in self._piped:
            variable.link = None
        for open_part, shape in _shapes(*self._all).items():
            if open_part not in self._piped:
                unifies(open_part, shape)
        return types.unknowns(*self._all), self._all

    def may_be_any_value(self, position: int) -> bool:
        """Whether a field's type is a variable that nothing in the function treats as text."""
        for variable in types.unknowns(*self._all):
            if position in self._fields_of(variable) and not self.line().fields[position].is_list:
                return not self._classes(variable) & {"toString", "toArguments", "+++", "size"}
        return False

    def take_columns(self, found: Callable[[], Type]) -> None:
        """Give the records of the last list the types and the other columns that the input has, so none is lost."""
        lists = [item for each in self._all for item in types.arguments_of(types.LIST, each)]
        wanted = types.resolve(lists[-1]) if lists else None
        if isinstance(wanted, Row) and types.unknowns(wanted) and isinstance(row := found(), Row):
            own, given = dict(wanted.fields), dict(row.fields)
            for name in own.keys() & given.keys():
                unifies(own[name], given[name])
            if isinstance(wanted.rest, Var):
                others = tuple([field for field in row.fields if field[0] not in own])
                wanted.rest.link = Row(others, None, tuple(given))

    def settle(self, texts: Callable[[int], Any] | None) -> None:
        """Decide each variable. `texts` gives the words of the field at a position. The help has none."""
        for variable in types.unknowns(*self._all):
            if variable in _shapes(*self._all):
                continue
            positions, is_deciding = self._fields_of(variable), bool(self._classes(variable) - set(_FOR_ANY_TYPE))
            fitting = [each for each in _CANDIDATES if self._has_instances(variable, each)]
            if not fitting:
                raise Problem("undecided-argument", None, Note("give-signature"), name=self._name.text)
            variable.link = next(each for each in (STRING, REAL, *fitting) if each in fitting)
            if texts and (is_deciding or STRING not in fitting):
                given = {at: texts(at) for at in positions}
                words = [word for each in given.values() for word in (each if isinstance(each, tuple) else [each])]
                parts = [part for word in words if word is not None for part in re.split(r"[,\t]", word)]
                if STRING not in fitting or not any(re.fullmatch(_TEXT_LIKE_A_NUMBER, part) for part in parts):
                    self._choose(variable, fitting, given)

    def _choose(self, variable: Var, fitting: Sequence[Type], given: Mapping[int, Any]) -> None:
        fallback = variable.link
        for variable.link in fitting:
            fields = self.line().fields
            if all(_fits(fields[at], words) for at, words in given.items()):
                return
        variable.link = fallback

    def _classes(self, variable: Var) -> set[str]:
        return {each.klass.name for each in self._context if variable in types.unknowns(*each.types)}

    def _has_instances(self, variable: Var, candidate: Type) -> bool:
        own = [each for each in self._context if variable in types.unknowns(*each.types)]
        variable.link = candidate
        fits = is_solvable(self._state, own, (), self._name.span)
        variable.link = None
        return fits

    def _fields_of(self, variable: Var) -> list[int]:
        if variable in _shapes(*self._all):
            return []
        before, variable.link = self.line().fields, INT
        after, variable.link = self.line().fields, None
        return [at for at, field in enumerate(after) if field.type != before[at].type]


def _fits(field: Field, words: Any) -> bool:
    with suppress(Misuse):
        return words is None or field.value(words) is not None
    return False


def _shapes(*parts: Type) -> dict[Type, Type]:
    """The rest of an open record is empty, and an unknown container is a list."""
    found: dict[Type, Type] = {}
    for part in parts:
        head, arguments = types.spine(part)
        if isinstance(head, Row):
            found |= _shapes(*[type_ for _, type_ in head.fields]) | ({head.rest: Row(())} if head.rest else {})
        found |= _shapes(*arguments) | ({head: types.LIST} if isinstance(head, Var) and arguments else {})
    return found
