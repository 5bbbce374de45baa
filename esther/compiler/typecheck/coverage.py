"""Exhaustiveness and redundancy warnings for pattern matches and guards."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import count

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve import terms
from esther.compiler.resolve.terms import Pattern, Term
from esther.compiler.typecheck.state import Inference
from esther.compiler.typecheck.usefulness import Clause, NoneOf, OutOfFuel, Shape, Signature, check_match
from store.encoding.definitions import data_type
from store.model import types, values
from store.model.notation import TypePrinter, field_name, show_literal

Match = terms.Function | terms.Case | terms.Sequence
_CONS, _NIL, _RECORD = values.CONS.name, values.NIL[0].name, "{}"
_LIST: Signature = {_NIL: 0, _CONS: 2}
_BOOL: Signature = {"False": 0, "True": 0}
_LONGEST_EXAMPLE = 200


def can_fail(state: Inference, match: Match, clauses: Sequence[terms.Clause]) -> bool:
    """Tell whether a match, whose patterns have been checked, may take no clause. Add its warnings."""
    match match:
        case terms.Case(subject=terms.Local(variable=whole)) if whole in state.shared:
            if whole not in state.refutable:  # Each variable of a pattern binding has a copy of the same match.
                value = state.shared[whole]
                state.refutable[whole] = _check(state, match, clauses, value, "missing-pattern", whole.span)
            return state.refutable[whole]
        case terms.Case(span, subject):
            return _check(state, match, clauses, subject, "missing-case", span)
        case terms.Sequence(_, action):
            return _check(state, match, clauses, None, "missing-pattern", clauses[0].patterns[0].span.to(action.span))
    code = "missing-clause" if match.name else "missing-lambda"
    return _check(state, match, clauses, None, code, (match.name or match).span)


def _check(
    state: Inference, match: Match, clauses: Sequence[terms.Clause], subject: Term | None, code: str, span: Span
) -> bool:
    rows = [
        Clause([_shape(state, each) for each in clause.patterns], _may_fail(state, clause.body)) for clause in clauses
    ]
    if len(rows) == 1 and not rows[0].may_fail and not any(rows[0].patterns):
        return False
    subjects = [None if subject is None else _known(state, subject)] * len(rows[0].patterns)
    warnings = state.environment.warnings
    try:
        verdict = check_match(rows, subjects)
        missing = verdict.missing
        if missing is not None and any(row.may_fail for row in rows):
            missing = check_match([Clause(row.patterns, may_fail=False) for row in rows], subjects).missing
    except OutOfFuel:
        warnings.append(Problem("match-too-intricate", span))
        return True
    warnings += [Problem("unreachable-clause", clauses[at].span, Note("taken-above")) for at in verdict.unreachable]
    if verdict.missing is None:
        return False
    name = [_prefix(match.name.text)] if isinstance(match, terms.Function) and match.name else []
    is_alone = not name and len(subjects) == 1
    example = " ".join(name + [_show_pattern(each, is_argument=not is_alone) for each in missing or verdict.missing])
    example = example if len(example) <= _LONGEST_EXAMPLE else example[:_LONGEST_EXAMPLE] + "..."
    if missing is None:
        warnings.append(Problem("guards-may-fail", span, Note("end-with-otherwise"), example=example or span.text))
    else:
        warnings.append(Problem(code, span, example=example))
    return True


def _may_fail(state: Inference, body: Term) -> bool:
    """Tell whether all the guards of a body may fail, and warn of any that follows one which cannot."""
    while isinstance(body, terms.Let):
        body = body.body
    if not isinstance(body, terms.Guard):
        return False
    if _may_fail(state, body.then) or not _is_true(state, body.test):
        return body.otherwise is None or _may_fail(state, body.otherwise)
    if (rest := body.otherwise) is not None:
        span = rest.test.span if isinstance(rest, terms.Guard) else rest.span
        state.environment.warnings.append(Problem("unreachable-guard", span, text=body.test.span))
    return False


def _is_true(state: Inference, test: Term) -> bool:
    if isinstance(test, terms.Stored) and (otherwise := state.environment.standard("otherwise")):
        return test.meaning == otherwise.meaning
    return isinstance(test, terms.Literal) and test.value is True


# From patterns and terms to shapes


def _shape(state: Inference, pattern: Pattern) -> Shape | None:
    match pattern:
        case terms.AsPattern(pattern=inner) | terms.BangPattern(pattern=inner):
            return _shape(state, inner)
        case terms.Literal(_, value):
            return _literal(value)
        case terms.ConstructorPattern(_, constructor, fields):
            return _constructed(state, constructor, [_shape(state, each) for each in fields])
        case terms.TuplePattern(_, items):
            return _tuple([_shape(state, each) for each in items])
        case terms.ListPattern(_, items, tail):
            return _list([_shape(state, each) for each in items], _shape(state, tail) if tail else Shape(_NIL, _LIST))
        case terms.RecordPattern(_, labelled):
            return Shape(_RECORD, {_RECORD: 0}, {label: _shape(state, each) for label, each in labelled})
        case terms.TypePattern(span, inner, annotation) if (type_ := state.tested_types[annotation.span]) is not None:
            # What a type with variables matches depends on the patterns before it, so it is like no other.
            is_closed = all(isinstance(leaf, types.Con) for leaf in types.leaves(type_))
            return Shape(types.canonical(type_) if is_closed else span, {}, {0: _shape(state, inner)})
    return None


def _known(state: Inference, term: Term) -> Shape | None:
    """Return what the text of a subject shows of its value, so that `[a, b] = [1, 2]` is known to match."""
    match term:
        case terms.Function(_, (terms.Clause(_, (), body),)) | terms.Annotated(_, body):
            return _known(state, body)
        case terms.Literal(_, value):
            return _literal(value)
        case terms.Stored() if (made_by := term.meaning.constructor) and not made_by.arity:
            return _constructed(state, term, [])
        case terms.Apply(_, terms.Stored() as function, fields) if made_by := function.meaning.constructor:
            is_whole = len(fields) == made_by.arity
            return _constructed(state, function, [_known(state, each) for each in fields]) if is_whole else None
        case terms.Tuple(_, items):
            return _tuple([_known(state, each) for each in items])
        case terms.List(_, items, tail):
            return _list([_known(state, each) for each in items], _known(state, tail) if tail else Shape(_NIL, _LIST))
    return None


def _literal(value: values.Value) -> Shape | None:
    return None if value is values.UNIT else Shape(str(value), _BOOL) if type(value) is bool else Shape(value, {})


def _constructed(state: Inference, constructor: terms.Stored, fields: list[Shape | None]) -> Shape:
    con, made_by = types.spine(types.signature(constructor.meaning.scheme.body)[1])[0], constructor.meaning.constructor
    assert isinstance(con, types.Con)
    assert made_by is not None
    if con not in state.signatures:
        declared = data_type(state.environment.pool, con).constructors
        state.signatures[con] = {name: len(each) for name, each in declared.items()}
    return Shape(made_by.name, state.signatures[con], dict(enumerate(fields)))


def _tuple(items: list[Shape | None]) -> Shape:
    return Shape(values.TUPLE, {values.TUPLE: len(items)}, dict(enumerate(items)))


def _list(items: list[Shape | None], tail: Shape | None) -> Shape | None:
    for item in reversed(items):
        tail = Shape(_CONS, _LIST, {0: item, 1: tail})
    return tail


# Examples


def _show_pattern(shape: Shape | None, *, is_argument: bool = False) -> str:
    if shape is None:
        return "_"
    if not shape.signature:
        return _scalar(shape)
    if shape.signature is _LIST:
        items = []
        while shape is not None and shape.head == _CONS:
            items.append(_show_pattern(shape.fields.get(0)))
            shape = shape.fields.get(1)
        return f"[{','.join(items)}{':_' if shape is None else ''}]"
    if shape.head == _RECORD:
        fields = [f"{field_name(str(label))} = {_show_pattern(each)}" for label, each in shape.fields.items() if each]
        return f"{{{', '.join(fields)}}}"
    is_tuple = shape.head == values.TUPLE
    parts = [_show_pattern(shape.fields.get(at), is_argument=not is_tuple) for at in range(shape.signature[shape.head])]
    if is_tuple:
        return f"({', '.join(parts)})"
    text = " ".join([_prefix(str(shape.head)), *parts])
    return f"({text})" if parts and is_argument else text


def _prefix(name: str) -> str:
    return name if name[0].isalpha() or name[0] == "_" else f"({name})"


def _scalar(shape: Shape) -> str:
    head = _other_than(shape.head.heads) if isinstance(shape.head, NoneOf) else shape.head
    if isinstance(head, int | float | str):
        return show_literal(head)
    type_ = TypePrinter().type(head) if isinstance(head, types.Type) else "another type"
    return f"({_show_pattern(shape.fields.get(0))} :: {type_})"


def _other_than(heads: tuple[Hashable, ...]) -> Hashable:
    """Return a literal of the same type, or None for type patterns."""
    like, taken = heads[0], set(heads)
    if not isinstance(like, int | float | str):
        return None

    def candidate(number: int) -> Hashable:
        if type(like) is values.Char:
            return values.Char(chr(ord("a") + number))
        return "a" * number if isinstance(like, str) else type(like)(number)

    return next(each for each in map(candidate, count()) if each not in taken)
