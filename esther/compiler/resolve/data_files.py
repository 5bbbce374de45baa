"""`open "file"`: like a stored name, a data file has its type read before the line runs."""

from __future__ import annotations

import re
from collections.abc import Sequence

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve import terms
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.scope import Scope
from esther.compiler.resolve.terms import Term
from store.encoding.entries import Entry, TypeName
from store.model import types
from store.model.types import Scheme
from store.model.values import UNIT, Char

READERS = {
    "open": "openExactly",
    "openWith": "openExactly",
    "openTable": "openTableExactly",
    "openTableWith": "openTableExactly",
    "query": "query",
}
"""The library's functions that are typed by their file, each with the one that a call on literals stands for."""


def with_file_type(call: terms.Apply, function: terms.Stored, scope: Scope) -> Term:
    """Annotate a call of one of the `READERS` with the file's type, if its arguments are literals."""
    environment, exact = scope.environment, READERS[function.text]
    if environment.is_library or function.meaning != environment.standard_value(function.text):
        return call
    if exact == "query":
        return _with_columns(call, environment)
    arguments = call.arguments if function.text.endswith("With") else (terms.List(function.span, ()), *call.arguments)
    given, *rest = arguments
    texts = [term.value for term in rest if isinstance(term, terms.Literal) and type(term.value) is str]
    if not (isinstance(given, terms.List) and given.tail is None):
        return call
    options = [_literal_option(item) for item in given.items]
    if None in options or not len(texts) == len(rest) == (1 if exact == "openExactly" else 2):
        return call
    path, *table = texts
    options += [("Table", name) for name in table]
    scheme = _type_of(path, [option for option in options if option], rest[0].span.to(rest[-1].span), environment)
    reader = terms.Apply(call.span, scope.standard(function.span, exact), arguments)
    action = Scheme(scheme.count, types.applied(types.IO, scheme.body))
    return terms.Typed(call.span, reader, action, may_skip=not re.search(r"(?i)\.dyn\b", str(path)))


def with_input_type(name: terms.Stored, environment: Environment) -> Term:
    """Under `--in`, annotate the library's `input` with the type of standard input."""
    scheme = environment.input_type
    if scheme is None or name.text != "input" or name.meaning != environment.standard_value("input"):
        return name
    return terms.Typed(name.span, name, Scheme(0, types.applied(types.IO, scheme.body)), may_skip=True)


def _with_columns(call: terms.Apply, environment: Environment) -> Term:
    """Give a call of `query` the columns that it will have, if its file and its SQL are literals."""
    match call.arguments:
        case (terms.Literal(first, path), terms.Literal(last, sql), given) if type(path) is type(sql) is str:
            options: list[tuple[str, object]] = [("Query", (sql, _literal_parameters(given)))]
        case _:
            return call
    try:
        return terms.Query(
            call.span, call, first.to(last), _type_of(str(path), options, first.to(last), environment).body
        )
    except Problem as problem:  # The line may make the table first, and say what its rows are.
        return terms.Query(call.span, call, first.to(last), str(problem.headline.facts["cause"]))


def _literal_parameters(term: Term) -> Sequence[object] | dict[str, object] | None:
    """With them, the query gives the very rows that show its type."""
    match term:
        case terms.Record(fields=fields):
            found = _literal_parameters(terms.Tuple(term.span, tuple([field for _, field in fields])))
            return dict(zip([name for name, _ in fields], found, strict=True)) if found else None
        case terms.Tuple(items=items) | terms.List(items=items, tail=None):
            plain = [each.value for each in items if isinstance(each, terms.Literal) and _is_plain(each.value)]
            return plain if len(plain) == len(items) else None
        case terms.Literal(value=value):
            return [] if value is UNIT else [value] if _is_plain(value) else None
    return None


def _is_plain(value: object) -> bool:
    return type(value) in (str, float, bool) or (type(value) is int and value.bit_length() < 64)


def _type_of(path: str, options: list[tuple[str, object]], span: Span, environment: Environment) -> Scheme:
    """The type has a key, as a name's does, so a saved definition keeps it and is checked again without the file."""
    if (known := environment.find(TypeName, key := f"file {path!r} {options}")) is None:
        try:
            scheme = environment.type_of_file(path, options)
        except FileProblem as problem:
            raise Problem("unreadable-data", span, cause=str(problem)) from None
        known = TypeName(types.UNIT, scheme.count, scheme.body)
        environment.found[key] = [({}, Entry(known))]
    environment.mentions.append((span, key))
    return Scheme(known.arity, known.body)


class FileProblem(Exception):
    """Why a file's type cannot be found, in words."""


_FIELDS: dict[str, type | None] = {
    "Separator": Char, "Encoding": str, "DecimalMark": Char, "DateOrder": str, "HeaderLine": int, "NoHeader": None,
    "NoFormulaGuard": None,
}  # fmt: skip


def _literal_option(term: Term) -> tuple[str, object] | None:
    match term:
        case terms.Stored(text=name) if _FIELDS.get(name, str) is None:
            return name, None
        case terms.Apply(_, terms.Stored(text=name), (terms.Literal(value=value),)) if type(value) is _FIELDS.get(name):
            return name, value
    return None
