"""The constraint solver. At each binding, an unsolved constraint is generalised, defaulted or floated outwards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum
from itertools import islice

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.typecheck.instances import NoMatch, find_instance
from esther.compiler.typecheck.state import DECODE, DOUBT, Given, Inference, Unfilled, Wanted
from store.encoding.entries import instance_key
from store.model import types
from store.model.types import TC, Bound, Constraint, Rigid, Row, Scheme, Type, Var

MAX_TYPE_SIZE = 20_000
_DEEPEST_INSTANCE = 200
_DEFAULTS = (types.INT, types.REAL, types.IO, types.LIST)


class Overloading(Enum):
    KEEP = "constraints on the binding's own variables become its context"
    DEFER = "they stay outside, and their variables are not generalised"
    DEFAULT = "their variables get defaults"


class Generalised(Struct, frozen=True):
    variables: frozenset[Var]
    context: list[Constraint]
    dictionaries: list[str]
    is_doubtful: bool = False

    def quantified(self, type_: Type) -> list[Var]:
        present = types.unknowns(type_, *[part for constraint in self.context for part in constraint.types])
        return [variable for variable in present if variable in self.variables]

    def scheme(self, type_: Type) -> Scheme:
        return types.quantify(self.quantified(type_), type_, self.context)


def generalise(
    state: Inference, span: Span, inferred: Sequence[Type], wanted: list[Wanted], overloading: Overloading
) -> Generalised:
    """Solve, default and generalise what was inferred one level below the current one.

    After an error, or with a hole, the constraints are only searched for more errors.
    """
    errors = state.environment.errors
    has_holes = state.frame.level <= 0 and bool(state.holes) and not state.holes[-1].is_reported
    if not has_holes and DOUBT not in wanted:
        try:
            return _generalise(state, span, inferred, wanted, overloading)
        except Problem as problem:
            errors.add(problem)
    stuck = _report_refuted(state, [each for each in wanted if each is not DOUBT])
    if has_holes:
        errors.add(Unfilled(state, stuck))
    state.wanted.append(DOUBT)
    return Generalised(frozenset(), [], [], is_doubtful=True)


def _report_refuted(state: Inference, wanted: list[Wanted]) -> list[Wanted]:
    """Report once each constraint that no decision could satisfy, and return those that are still open."""
    stuck: list[Wanted] = []
    for variable, alone in _by_sole_variable(wanted).items():
        if variable.choices and not any(_suits(state, variable, choice, alone) for choice in variable.choices):
            variable.link = variable.choices[0]
    for each in {each.constraint.map(types.canonical): each for each in reversed(wanted)}.values():
        try:
            stuck[:0] = solve(state, [each])
        except Problem as problem:
            state.environment.errors.add(problem)
    return stuck


def _suits(state: Inference, variable: Var, choice: Type, wanted: list[Wanted]) -> bool:
    variable.link = choice
    is_suited = all(is_solvable(state, [each.constraint], each.givens, each.span) for each in wanted)
    variable.link = None
    return is_suited


def _generalise(
    state: Inference, span: Span, inferred: Sequence[Type], wanted: list[Wanted], overloading: Overloading
) -> Generalised:
    level = state.frame.level
    if any(next(islice(types.leaves(each), MAX_TYPE_SIZE, None), None) is not None for each in inferred):
        raise Problem("type-too-large", span, limit=MAX_TYPE_SIZE)

    def holds(each: Wanted) -> bool:
        return is_solvable(state, [each.constraint], each.givens, each.span)

    if state.queries:
        from esther.compiler.typecheck import queries

        queries.default_rows(state, wanted)
    if state.is_narrowing:
        from esther.compiler.typecheck import narrowing

        wanted = narrowing.settle(state, inferred, wanted)

    def own(*parts: Type) -> list[Var]:
        return [variable for variable in types.unknowns(*parts) if variable.level > level]

    while True:
        wanted = solve(state, wanted)
        merges, deciding = list[Constraint](), list[Constraint]()
        if _are_built_in(wanted):
            from esther.compiler.typecheck import arrays, merging, rows

            if arrays.settle(state, wanted, level):
                continue
            merges = [each.constraint for each in wanted if merging.is_merge(state, each)]
            deciding = [each.constraint for each in wanted if rows.decides(state.environment, each.constraint)]
            merging.lower_results(merges, level)
        constrained = own(*[part for each in wanted for part in each.constraint.types])
        visible = own(*inferred)
        if deciding:
            outer = [leaf for each in deciding for leaf in types.unknowns(*each.types) if leaf.level <= level]
            visible = own(*rows.determined(state.environment, [*visible, *outer], deciding))
        if literals := [variable for variable in (*visible, *constrained) if variable.choices]:
            alone = _by_sole_variable(wanted)
            for variable in dict.fromkeys(literals):
                _default_literal(state, variable, alone.get(variable, []))
        elif lengths := [each for each in wanted if _is_open_length(each) and own(*each.constraint.types)]:
            for variable in [own(*each.constraint.types)[0] for each in lengths]:
                variable.link = types.LIST
        elif undecided := [each for each in constrained if overloading is Overloading.DEFAULT or each not in visible]:
            from esther.compiler.typecheck import decoding

            is_decided = decoding.default(state, undecided, visible, wanted, holds)
            if not is_decided and not (merges and merging.default_operand(merges, undecided)):
                _default(state, undecided, wanted)
        else:
            break

    if overloading is Overloading.DEFER:
        for variable in constrained:
            variable.level = level
    state.wanted += [each for each in wanted if not own(*each.constraint.types)]
    kept = [each for each in wanted if own(*each.constraint.types)]
    variables, context = own(*inferred, *visible), [each.constraint for each in kept]
    if overloading is Overloading.KEEP and any(variable.lacks for variable in variables):
        from esther.compiler.typecheck import rows

        kept += [
            Wanted(each, (), span, "") for each in rows.unstated_lacks(state.environment, variables, inferred, context)
        ]
    return _abstracted(state, variables, kept)


def _are_built_in(wanted: Sequence[Wanted]) -> bool:
    """Whether any may be of the classes that have rules of their own, whose modules a plain line does not load."""
    return any(each.constraint.klass.name in ("Merge", "Lacks", "Cells", "Array") for each in wanted)


def _by_sole_variable(wanted: list[Wanted]) -> dict[Var, list[Wanted]]:
    found: dict[Var, list[Wanted]] = {}
    for each in wanted:
        match [types.resolve(part) for part in each.constraint.types]:
            case [Var() as variable]:
                found.setdefault(variable, []).append(each)
    return found


def _default_literal(state: Inference, variable: Var, wanted: list[Wanted]) -> None:
    """A literal gets its default, unless only another choice has the instances for it, as in `sqrt 2`."""
    own = list({each.constraint.klass: each for each in wanted}.values())
    numbers = variable.choices[:2] if own and variable.choices[0] == types.INT else ()
    variable.link = next((each for each in numbers if _suits(state, variable, each, own)), variable.choices[0])


def _is_open_length(wanted: Wanted) -> bool:
    """`length` is a class only so that other containers can join it. Left to itself, it means a list's."""
    return wanted.constraint.klass.name == "length" and isinstance(types.resolve(wanted.constraint.types[0]), Var)


def _abstracted(state: Inference, variables: list[Var], wanted: list[Wanted]) -> Generalised:
    """Make a parameter of each distinct constraint that no other one implies."""
    distinct = dict.fromkeys([each.constraint.map(types.canonical) for each in wanted])
    givens = [state.implied(Given(constraint, core.Var(state.name("dictionary")))) for constraint in distinct]
    inherited = {given.constraint for implied in givens for given in implied[1:]}
    kept = [implied for implied in givens if implied[0].constraint not in inherited]
    evidence = {given.constraint: given.evidence for implied in kept for given in implied}
    for each in wanted:
        each.evidence = evidence[each.constraint.map(types.canonical)]
    names = [name for implied in kept for name in core.free_variables(implied[0].evidence)]
    # The order of the fields in such a constraint is that of the columns which come of it.
    written = {each.constraint.map(types.canonical): each.constraint for each in wanted[::-1] if _are_built_in([each])}
    context = [written.get(implied[0].constraint, implied[0].constraint) for implied in kept]
    return Generalised(frozenset(variables), context, names)


def _default(state: Inference, undecided: list[Var], wanted: list[Wanted]) -> None:
    """Decide one variable. The constraints on it alone choose among the defaults."""
    for variable in undecided:
        rows = [types.resolve(part) for each in wanted for part in each.constraint.types]
        if any(isinstance(row, Row) and row.rest is variable for row in rows):
            variable.link = Row(())
            return
        mentions = [each for each in wanted if variable in types.unknowns(*each.constraint.types)]
        coded = [types.resolve(each.constraint.types[0]) for each in mentions if each.constraint.klass == TC]
        if len(coded) == len(mentions):
            continue
        if variable in coded:
            if _takes_arguments(state, variable, mentions):
                variable.link = types.IO
                return
            continue
        for candidate in _DEFAULTS[2:] if _takes_arguments(state, variable, mentions) else _DEFAULTS[:2]:
            variable.link = candidate
            if all(is_solvable(state, [each.constraint], each.givens, each.span) for each in mentions):
                return
        variable.link = None
    blamed = [each for each in wanted if undecided[0] in types.unknowns(*each.constraint.types)]
    culprit = min(blamed, key=lambda each: each.constraint.klass != TC)
    code = "undecided-type-code" if culprit.constraint.klass == TC else "ambiguous"
    note = Note("annotate-call" if culprit.user == "call" and culprit.constraint.klass == TC else "annotate")
    raise Problem(code, culprit.span, note, name=culprit.user, constraint=culprit.constraint)


def _takes_arguments(state: Inference, variable: Var, mentions: list[Wanted]) -> bool:
    """Whether a variable stands for a type constructor, going by how it, or its class's parameter, is used."""
    for each in mentions:
        methods = state.klass(each.constraint.klass).methods.values()
        for position, part in enumerate(each.constraint.types):
            if _is_applied(variable, part):
                return True
            if types.resolve(part) is variable and any(_is_applied(Bound(position), m.body) for m in methods):
                return True
    return False


def _is_applied(variable: Type, within: Type) -> bool:
    head, arguments = types.spine(within)
    if isinstance(head, Row):
        arguments = [field for _, field in head.fields]
    return (head == variable and bool(arguments)) or any(_is_applied(variable, part) for part in arguments)


def is_solvable(state: Inference, context: Sequence[Constraint], givens: tuple[Given, ...], span: Span) -> bool:
    """Whether no constraint is refuted. One that cannot be decided yet counts as solvable."""
    try:
        solve(state, [Wanted(constraint, givens, span, "_") for constraint in context])
    except Problem:
        return False
    return True


def solve(state: Inference, wanted: Sequence[Wanted]) -> list[Wanted]:
    """Find the evidence for all that can be decided now, and return the rest."""
    pending = list(wanted)
    while True:
        for each in pending:
            each.evidence = _evidence(state, each, pending)
        stuck = [each for each in pending if each.evidence is None]
        if not _are_built_in(pending):
            return stuck
        from esther.compiler.typecheck import merging, rows

        merging.share_results(state, stuck)
        if not any(each.evidence is not None and rows.decides(state.environment, each.constraint) for each in pending):
            return stuck
        pending = stuck  # The others may have waited for a type that is now decided.


def _evidence(state: Inference, wanted: Wanted, pending: list[Wanted]) -> Expr | None:
    def want(constraint: Constraint, field: str = "") -> Expr:
        pending.append(Wanted(constraint, wanted.givens, wanted.span, wanted.user, wanted.depth + 1, field=field))
        return pending[-1].pending()

    constraint = wanted.constraint
    if _are_built_in([wanted]):
        from esther.compiler.typecheck import arrays, cells, merging, rows

        if rows.is_built_in(state.environment, constraint.klass, rows.ARRAY):
            arrays.improve(state, wanted, pending)
        if merging.is_merge(state, wanted):
            return merging.evidence(state, wanted)
        if rows.is_built_in(state.environment, constraint.klass, rows.CELLS):
            return cells.evidence(state, wanted)
        if rows.is_built_in(state.environment, constraint.klass, rows.LACKS):
            return rows.lacks_evidence(state, wanted)
    for given in [each for each in wanted.givens if each.constraint.klass == constraint.klass]:
        if given.constraint.map(types.canonical) == constraint.map(types.canonical):
            return given.evidence
    if wanted.depth > _DEEPEST_INSTANCE:
        raise Problem("endless-instances", wanted.span, name=constraint.klass.name)
    if constraint.klass == TC:
        return _type_code(wanted, want)
    if constraint.klass == DECODE:
        from esther.compiler.typecheck import decoding

        return decoding.evidence(wanted, want)
    if constraint.klass.name == "toArguments" and types.resolve(constraint.types[0]) == types.COMMAND:
        raise Problem("command-as-argument", wanted.span, Note("use-argv", text=wanted.span), text=wanted.span)
    if (first := types.resolve(constraint.types[0])) == types.SECRET:
        _refuse_as_text(wanted)
    chosen = find_instance(state.environment, constraint, wanted.span)
    if chosen is NoMatch.NOT_YET or (
        chosen is NoMatch.NEVER and isinstance(first, Row) and isinstance(first.rest, Var)
    ):
        return None
    if not isinstance(chosen, NoMatch):
        instance, arguments = chosen
        return core.apply(instance.ref, [want(needed.substitute(arguments)) for needed in instance.context])
    from esther.compiler.typecheck.derive import Underivable, derive

    try:
        return derive(state, constraint, wanted.span, want)
    except Underivable as refusal:
        raise _no_instance(state, wanted, refusal.note) from None


def _refuse_as_text(wanted: Wanted) -> None:
    """A secret has a `toString`, to be shown. Where that would stand in for its text, the user means something else."""
    name, is_implicit = wanted.constraint.klass.name, not wanted.span.text.endswith(wanted.user)
    if name == "toArguments":
        raise Problem("secret-as-argument", wanted.span, Note("pass-secret"))
    if name == "toString" and (wanted.user == "<+" or (wanted.user == "toString" and is_implicit)):
        raise Problem("secret-in-text", wanted.span, Note("pass-secret"))


def _type_code(wanted: Wanted, want: Callable[[Constraint], Expr]) -> Expr | None:
    """A type's code is made from the codes of its variables, which only a signature or a pattern can give."""
    type_ = types.resolve(wanted.constraint.types[0])
    if isinstance(type_, Var):
        return None
    if isinstance(type_, Rigid):
        raise wanted.missing_context()
    variables = [leaf for leaf in dict.fromkeys(types.leaves(type_)) if isinstance(leaf, Var | Rigid)]
    code = types.quantify([*variables, *types.bound_variables(type_)], type_).body
    if isinstance(type_, Row) and isinstance(code, Row) and types.is_ordered_rest(type_):
        code = Row(code.fields, code.rest, type_.order, type_.first, type_.last)
    return core.TypeCode(code, tuple([want(Constraint(TC, (variable,))) for variable in variables]))


def _no_instance(state: Inference, wanted: Wanted, note: Note | None) -> Problem:
    constraint = wanted.constraint
    head = types.spine(constraint.types[0])[0]
    if isinstance(head, Rigid) or (isinstance(head, Row) and head.rest is not None):
        return wanted.missing_context()
    for other in state.environment.instances(instance_key(constraint.klass, head)):
        if other.head.klass != constraint.klass or types.spine(other.head.types[0])[0] != head:
            note = note or Note("instance-outdated", constraint=other.head)
    is_array = isinstance(head, types.Con) and head.name == types.ARRAY_NAME
    if head == types.ARROW:
        note = Note("return-is-pure" if constraint.klass.name == "Monad" else "argument-missing")
    elif head == types.IO:
        note = Note("action-is-not-result")
    elif head == types.PATH:
        note = Note("string-or-path")
    elif head == types.STRING and constraint.klass.name == "+":
        note = Note("strings-append")
    elif is_array or (head == types.LIST and wanted.user in ("toArray", "fromArray", "createArray")):
        note = note or Note("array-is-not-list")
    elif head == types.LIST and constraint.klass.name in ("size", "Array"):
        note = Note("list-has-length" if constraint.klass.name == "size" else "list-is-indexed")
    return Problem("no-instance", wanted.span, note, name=wanted.user, constraint=constraint)
