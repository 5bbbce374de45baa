"""The state of type inference.

Generalisation uses levels: a variable made inside a binding has a higher level than the enclosing scope, until it
is unified with a variable of that scope. Class constraints are *given* by signatures and *wanted* by uses, as in GHC.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.terms import Hole, Local, Query, Term, Variable
from esther.compiler.typecheck.places import Places
from store.encoding.definitions import Class, data_type, decode_class, show_data_type
from store.model import types
from store.model.notation import field_name
from store.model.types import Con, Constraint, Rigid, Row, Scheme, Type, Var
from store.model.unify import Clash, unify

DECODE = types.Con("Decode")


class Given(Struct, frozen=True):
    constraint: Constraint
    evidence: Expr


class Wanted(Struct, eq=False):
    """A constraint that the use of `user` gave rise to, and the dictionaries that were in scope there."""

    constraint: Constraint
    givens: tuple[Given, ...]
    span: Span
    user: str
    depth: int = 0
    evidence: Expr | None = None
    field: str = ""
    """For `Decode`, the path of the field within the data whose type this is."""

    def pending(self) -> Expr:
        def evidence() -> Expr:
            assert self.evidence is not None, "every wanted constraint is solved or reported"
            return self.evidence

        return core.Pending(evidence)

    def missing_context(self) -> Problem:
        note = Note("add-context", constraint=self.constraint)
        return Problem("missing-context", self.span, note, name=self.user, constraint=self.constraint)


DOUBT = Wanted(Constraint(Con("doubt", b""), (types.UNIT,)), (), Span(Source(""), 0, 0), "")
"""Is wanted by code whose type an error has left in doubt. Such code gets no defaults, and no type of its own."""


class Known(Struct, frozen=True):
    """A variable in the type environment: its type, and the Core that refers to it."""

    scheme: Scheme
    code: Expr


class Frame(Struct, frozen=True):
    """A lexical scope. `signed` has the type variables of enclosing signatures, `matched` those of type patterns."""

    level: int = 0
    givens: tuple[Given, ...] = ()
    signed: Mapping[str, Rigid] = {}
    matched: Mapping[str, Rigid] = {}
    parameters: tuple[Type, ...] = ()
    outer: Frame | None = None

    def all_parameters(self) -> list[Type]:
        """Return the types of the parameters of every function around here."""
        found: list[Type] = []
        frame: Frame | None = self
        while frame is not None:
            found += frame.parameters
            frame = frame.outer
        return found


Checkpoint = tuple[Frame, list[Wanted], int]


class TypedHole(Struct):
    """A hole, with the type that is expected of it and the dictionaries that are in scope there."""

    term: Hole
    type: Type
    givens: tuple[Given, ...]
    is_reported: bool = False


class Inference:
    def __init__(self, environment: Environment) -> None:
        self.environment, self.is_narrowing = environment, False
        self.restart()

    def restart(self) -> None:
        self.frame = Frame()
        self.known: dict[Variable, Known] = {}
        self.wanted: list[Wanted] = []
        self.decided_at: dict[Variable, Span] = {}
        """The last use of each variable at which its type was still open."""
        self.occurrences: list[tuple[core.Var, Variable, Span]] = []
        self.shown: list[Type] = []
        """Types that a derived `toString` prints whole, which leaves no constraint on their parts."""
        self.instantiations: list[tuple[Known, Sequence[Type]]] = []
        """Each use of a polymorphic name, with the types of its variables. See `inspection`, as for the next two."""
        self.quantified: dict[int, Sequence[Type]] = {}
        """The variables with which a binding was checked, by the `id` of its scheme."""
        self.inspected: dict[bytes, list[set[int]] | None] = {}
        self.reads_data = False
        self.queries: list[tuple[Query, Type]] = []
        """The literal queries whose rows have not had their defaults yet, each with the type of a row."""
        self.holes: list[TypedHole] = []
        self.places = Places()
        self.shared: dict[Variable, Term] = {}
        """The right side of each pattern binding, by the variable for its whole value."""
        self.refutable: dict[Variable, bool] = {}
        """Whether each of those can fail to match."""
        self.tested_types: dict[Span, Type | None] = {}
        """The type that each type pattern asks for, or None if any will do."""
        self.signatures: dict[Con, dict[Hashable, int]] = {}
        """The constructors of the types that patterns have named, with their arities."""
        self._counter = count()
        self._classes: dict[Con, Class] = {}

    def check(self, term: Term, expected: Type, reason: Note | None) -> Expr:
        """Elaborate a term against a type, which is expected for the reason given. `expressions.Checker` does it."""
        raise NotImplementedError

    def infer(self, term: Term) -> tuple[Type, Expr]:
        return (type_ := self.fresh()), self.check(term, type_, None)

    def in_doubt(self) -> tuple[Type, Expr]:
        self.wanted.append(DOUBT)
        return self.fresh(), core.Mismatch()

    def checkpoint(self) -> Checkpoint:
        return self.frame, self.wanted, len(self.wanted)

    def recover(self, problem: Problem, term: Term, checkpoint: Checkpoint) -> tuple[Type, Expr]:
        """Go on after an error in a term. A variable in it may be the culprit, if a use decided its type."""
        from esther.compiler.syntax.walk import walk

        self.environment.errors.add(problem)
        self.frame, self.wanted, kept = checkpoint
        del self.wanted[kept:]
        for each in walk(term):
            if isinstance(each, Local) and each.variable in self.decided_at:
                each.variable.is_doubtful = True
        return self.in_doubt()

    def fresh(self, *choices: Type) -> Var:
        return Var(self.frame.level, choices)

    def name(self, hint: str) -> str:
        return f"{hint if hint.isidentifier() else 'x'}_{next(self._counter)}"

    @contextmanager
    def nested(self, *parameters: Type) -> Iterator[None]:
        """Go one level deeper, under any parameters. What the block does to the frame ends with it."""
        outer = self.frame
        self.frame = replace(outer, level=outer.level + 1, parameters=parameters, outer=outer)
        yield
        self.frame = outer

    @contextmanager
    def binding(self) -> Iterator[list[Wanted]]:
        """Go one level deeper, and gather the constraints that arise there."""
        outer, self.wanted = self.wanted, []
        with self.nested():
            yield self.wanted
        self.wanted = outer

    def klass(self, con: Con) -> Class:
        if con not in self._classes:
            found = decode_class(self.environment.pool.get(con.digest)) if con.digest else Class(con.name, 1, (), {})
            self._classes[con] = found
        return self._classes[con]

    def implied(self, given: Given) -> list[Given]:
        """Return a dictionary and, from inside it, those of all its superclasses."""
        found = [given]
        for position, inherited in enumerate(self.klass(given.constraint.klass).supers):
            constraint = inherited.substitute(given.constraint.types)
            found += self.implied(Given(constraint, core.Select(given.evidence, str(position), given.constraint.klass)))
        return found

    def assume(self, constraint: Constraint, evidence: Expr) -> None:
        self.frame = replace(self.frame, givens=(*self.implied(Given(constraint, evidence)), *self.frame.givens))

    def want(self, constraint: Constraint, span: Span, user: str) -> Expr:
        self.wanted.append(Wanted(constraint, self.frame.givens, span, user))
        return self.wanted[-1].pending()

    def instantiate(self, known: Known, span: Span, user: str) -> tuple[Type, Expr]:
        if not known.scheme.count and not known.scheme.context:
            return known.scheme.body, known.code
        self.instantiations.append((known, arguments := [self.fresh() for _ in range(known.scheme.count)]))
        type_, context = types.instantiate(known.scheme, arguments)
        return type_, core.apply(known.code, [self.want(constraint, span, user) for constraint in context])

    def expect(
        self, found: Type, expected: Type, span: Span, *reasons: Note | None, code: str = "type-mismatch"
    ) -> None:
        try:
            unify(expected, found)
        except Clash as clash:
            notes = [*reasons, *self.explained(clash, found, expected)]
            raise Problem(code, span, *notes, text=span, found=found, expected=expected) from None

    def explained(self, clash: Clash, *wholes: Type) -> Sequence[Note | None]:
        """Return notes on the cause of a unification failure, where the two whole types may not show it."""
        left, right = clash.left, clash.right
        if clash.cause == "infinite":
            return [Note("infinite-type", variable=left, type=right)]
        if clash.cause == "escapes":
            return [Note("rigid-escapes", variable=right)]
        if clash.cause == "field" and isinstance(left, Row):
            near = did_you_mean(clash.field, [name for name, _ in left.fields])
            return [Note("lacks-field", record=left, field=field_name(clash.field)), near]
        if clash.cause == "twice":
            return [Note(code, field=field_name(clash.field)) for code in ("field-twice", "update-or-replace")]
        if isinstance(left, Con) and isinstance(right, Con) and left.name == right.name:
            expected, found = [self.definition_of(con) for con in (left, right)]
            return [Note("same-name", name=left.name), Note("expected-is", text=expected), Note("found-is", text=found)]
        for rigid in left, right:
            if isinstance(rigid, Rigid):
                return [Note("rigid-variable", variable=rigid)]
        pair = {part.choices[0] if isinstance(part, Var) and part.choices else part for part in (left, right)}
        from esther.runtime.library_types import MAYBE

        texts = {types.STRING, types.applied(MAYBE, types.STRING)}
        if self.reads_data and pair & {types.INT, types.REAL} and {*map(types.canonical, pair)} & texts:
            return [Note("text-as-amount")]
        hints: dict[str, set[Type]] = {
            "int-or-real": {types.INT, types.REAL},
            "string-or-path": {types.STRING, types.PATH},
            "string-or-time": {types.STRING, types.TIME},
            "time-may-be-missing": {types.STRING, types.applied(MAYBE, types.TIME)},
            "string-or-char": {types.STRING, types.CHAR},
        }
        for hint, mixed in hints.items():
            if set(map(types.canonical, pair)) == mixed:
                return [Note(hint)]
        constructors = {types.spine(part)[0] for part in pair if isinstance(part, types.App)}
        if types.LIST in constructors and any(map(types.array_element, pair)):
            return [Note("array-is-not-list")]
        if types.STRING in pair and constructors - {types.IO}:
            return [Note("string-is-not-list")]
        if types.IO in [types.spine(part)[0] for part in (left, right)]:
            return [Note("action-is-not-result")]
        is_buried = len(list(types.leaves(*wholes))) > len(list(types.leaves(left, right))) + 6
        return [Note("parts-differ", expected=left, found=right)] if is_buried else []

    def definition_of(self, con: Con) -> str:
        return show_data_type(data_type(self.environment.pool, con)) if con.digest else f":: {con.name}"


class Unfilled(Problem):
    """A line has typed holes. `wanted` has the unsolved constraints. The session adds the names that fit."""

    def __init__(self, state: Inference, wanted: Sequence[Wanted]) -> None:
        self.state, self.wanted = state, wanted
        self.holes = [hole for hole in state.holes if not hole.is_reported]
        for hole in self.holes:
            hole.is_reported = True
        super().__init__("hole", self.holes[0].term.span, type=self.holes[0].type)
