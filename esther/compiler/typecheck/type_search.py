"""Ranks the names whose types fit a typed hole, or match a searched type.

Each attempt unifies copies of the types, so it has no side effect. A more specific fit ranks higher: for
`String -> Int`, `size` comes before `undef`, though both fit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

from esther.compiler.core import tree as core
from esther.compiler.diagnostics.source import Span
from esther.compiler.typecheck.solver import is_solvable
from esther.compiler.typecheck.state import DECODE, Given, Inference, TypedHole, Wanted
from store.model import types
from store.model.types import App, Bound, Con, Rigid, Row, Scheme, Type, Var
from store.model.unify import unifies

_INNERMOST = 1 << 30
"""A level so deep that no rigid variable can escape through it."""
_MOST_ORDERS = 720


class Grade(IntEnum):
    """How a name fits a hole: as it is, with more arguments, only as it would fit any other, or not."""

    DIRECT, APPLIED, VACUOUS, NONE = range(4)


class Fit(NamedTuple):
    """A sort key, best first. `vagueness` is minus the number of constructors and fields that the two types share."""

    grade: Grade
    vagueness: int = 0
    distance: int = 0


MISFIT, _VACUOUS = Fit(Grade.NONE), Fit(Grade.VACUOUS)


class Goal:
    """The type and constraints that a hole requires."""

    def __init__(self, state: Inference, hole: TypedHole, wanted: Sequence[Wanted]) -> None:
        self._state, self._hole = state, hole
        self.type = types.rewrite(hole.type, lambda leaf: leaf)
        own = set(types.unknowns(self.type))
        about = [each.constraint for each in wanted if own.intersection(types.unknowns(*each.constraint.types))]
        self._constraints = list(dict.fromkeys([each.map(types.canonical) for each in about if each.klass.digest]))
        self.context = [each for each in self._constraints if not any(v.choices for v in types.unknowns(*each.types))]
        """The constraints that tell more than the type does, in which a literal shows as its default."""
        self._is_plain = not self._constraints and _is_plain(self.type)
        self._arity = len(types.signature(self.type)[0])

    @property
    def is_free(self) -> bool:
        """Whether all that is known is how many arguments it takes, if that."""
        parameters, result = types.signature(self.type)
        return not self.context and all(isinstance(each, Var) and not each.choices for each in (*parameters, result))

    def locals(self) -> list[tuple[str, Scheme]]:
        known = self._state.known
        return [(variable.text, known[variable].scheme) for variable in self._hole.term.visible if variable in known]

    def fit_of_stored(self, scheme: Scheme) -> Fit:
        """A stored type with no variables fits a plain type if their shapes agree, so nothing need be unified."""
        return self.fit(scheme, by_shape=self._is_plain and not scheme.count)

    def fit(self, scheme: Scheme, *, by_shape: bool = False) -> Fit:
        best, grade, rest = MISFIT, Grade.DIRECT, scheme.body
        while True:
            shared = _shared(rest, self.type)
            if shared == 0 and grade is Grade.APPLIED:
                best = _VACUOUS  # Some arguments may give it the right type, and it is not worth finding out which.
            elif shared is not None and (solved := 0 if by_shape else self._instances_used(scheme, rest)) is not None:
                if (shared or solved) and not (scheme.count and _never_returns(scheme)):
                    return Fit(grade, -max(shared, 1), self._distance(scheme))
                best = _VACUOUS
            match types.resolve(rest):
                case App(App(types.ARROW), result):
                    grade, rest = Grade.APPLIED, result
                case _:
                    return best

    def _distance(self, scheme: Scheme) -> int:
        """Count the parameters too many or too few, and a result that could be anything."""
        return abs(len(types.signature(scheme.body)[0]) - self._arity) + _is_return_polymorphic(scheme)

    def _instances_used(self, scheme: Scheme, part: Type) -> int | None:
        """Try a part of a scheme in the hole. Return how many constraints that decides, or None if it fails."""
        copies: dict[Type, Type] = {}

        def copied(type_: Type) -> Type:
            return types.rewrite(type_, copied_leaf)

        def copied_leaf(leaf: Type) -> Type:
            if isinstance(leaf, Var | Bound) and leaf not in copies:
                copies[leaf] = Var(_INNERMOST, leaf.choices if isinstance(leaf, Var) else ())
            return copies.get(leaf, leaf)

        if not unifies(copied(self.type), copied(part)):
            return None
        context = [each.map(copied) for each in (*scheme.context, *self._constraints) if each.klass != DECODE]
        for variable in types.unknowns(*[type_ for each in context for type_ in each.types]):
            variable.link = variable.choices[0] if variable.choices else None
        if not is_solvable(self._state, context, self._hole.givens, self._hole.term.span):
            return None
        informative = [each.map(copied) for each in (*scheme.context, *self.context) if each.klass.digest]
        return sum([not isinstance(types.spine(each.types[0])[0], Var) for each in informative])


class Similarity(IntEnum):
    """How a name's type relates to a searched type."""

    SAME, REORDERED, GENERAL, CONSTRAINED = range(4)


class Search:
    """A type that is searched for. Its variables stand for any type, as those of a signature do."""

    def __init__(self, state: Inference, scheme: Scheme, span: Span) -> None:
        self._state, self._span = state, span
        type_, self._context = types.instantiate(scheme, [Rigid("_") for _ in range(scheme.count)])
        self._parameters, self._result = types.signature(type_)
        self._givens = tuple([given for each in self._context for given in state.implied(Given(each, core.Fail()))])

    def likeness(self, scheme: Scheme) -> tuple[Similarity, int] | None:
        """Return how a type is like this one, and its vagueness, or None if it is not."""
        parameters, result = types.signature(scheme.body)
        if len(parameters) != len(self._parameters) or _shared(result, self._result) is None:
            return None
        found = [self._in_order(scheme, order) for order in islice(self._orders(parameters, ()), _MOST_ORDERS)]
        return min(filter(None, found), default=None)

    def _orders(self, parameters: Sequence[Type], chosen: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """Yield the ways to give each of the parameters one of ours that it might match."""
        if len(chosen) == len(parameters):
            yield chosen
        for position, ours in enumerate(self._parameters):
            if position not in chosen and _shared(parameters[len(chosen)], ours) is not None:
                yield from self._orders(parameters, (*chosen, position))

    def _in_order(self, scheme: Scheme, order: tuple[int, ...]) -> tuple[Similarity, int] | None:
        ours = types.function([self._parameters[position] for position in order], self._result)
        variables = [Var() for _ in range(scheme.count)]
        theirs, context = types.instantiate(scheme, variables)
        if not unifies(ours, theirs):
            return None
        shared, context = _shared(scheme.body, ours) or 0, [each for each in context if each.klass.digest]
        vagueness, is_informative = _is_return_polymorphic(scheme) - 2 * shared, not _never_returns(scheme)
        if not is_solvable(self._state, context, self._givens, self._span):
            open_ = [each for each in context if not isinstance(types.spine(each.types[0])[0], Rigid)]
            is_possible = is_solvable(self._state, open_, self._givens, self._span)
            return (Similarity.CONSTRAINED, vagueness) if is_possible and is_informative else None
        images = [types.resolve(variable) for variable in variables]
        is_renaming = all(isinstance(image, Rigid) for image in images) and len(set(images)) == len(images)
        if is_renaming and len(context) >= len([each for each in self._context if each.klass.digest]):
            return Similarity.SAME if list(order) == sorted(order) else Similarity.REORDERED, 0
        return (Similarity.GENERAL, vagueness) if is_informative else None


def _is_plain(type_: Type) -> bool:
    """Whether a type has no record and no command's choice of types, and no variable twice."""
    variables = [leaf for leaf in types.leaves(type_) if isinstance(leaf, Var)]
    is_linear = len(set(variables)) == len(variables)
    return is_linear and not _has_row(type_) and not any(types.COMMAND in each.choices for each in variables)


def _has_row(type_: Type) -> bool:
    return _has_row(type_.function) or _has_row(type_.argument) if isinstance(type_, App) else isinstance(type_, Row)


def _never_returns(scheme: Scheme) -> bool:
    """Whether, like `abort` or `forever`, it promises a value of any type at all, with nothing to make one from."""
    parameters, result = types.signature(scheme.body)
    constrained = [type_ for each in scheme.context if each.klass != types.TC for type_ in each.types]
    if isinstance(result, App) and isinstance(result.function, Bound):
        result = result.argument
    elif given := types.arguments_of(types.IO, result):
        result, constrained = given[0], [type_ for each in scheme.context for type_ in each.types]
    return isinstance(result, Bound) and result not in types.leaves(*parameters, *constrained)


def _is_return_polymorphic(scheme: Scheme) -> bool:
    """Whether, as with a reader, it is the caller who chooses the type of the result."""
    parameters, result = types.signature(scheme.body)
    return bool(parameters) and isinstance(result, Bound) and result not in types.leaves(*parameters)


def _shared(offered: Type, needed: Type) -> int | None:
    """Count the constructors and fields that two types have in the same place, arrows aside.

    Return None if they plainly clash. That settles most names, at a small part of the cost of unifying copies.
    """
    if isinstance(offered, Var):
        offered = types.resolve(offered)
    if isinstance(needed, Var) and needed.choices:
        if offered == types.TIME:  # A literal can be one, but few are.
            return None
        is_action = isinstance(offered, App) and isinstance(needed.choices[-1], App)
        is_possible = is_action or isinstance(offered, Var | Bound) or offered in needed.choices
        return int(offered == needed.choices[0]) if is_possible else None
    if isinstance(offered, Var | Bound) or isinstance(needed, Var):
        return int(offered is needed)
    if isinstance(offered, App) and isinstance(needed, App):
        function = _shared(offered.function, needed.function)
        argument = None if function is None else _shared(offered.argument, needed.argument)
        return None if function is None or argument is None else function + argument
    if isinstance(offered, Row) and isinstance(needed, Row):
        return 1 + len(dict(offered.fields).keys() & dict(needed.fields).keys())
    return int(offered != types.ARROW) if isinstance(offered, Con | Rigid) and offered == needed else None
