"""`open "file"`: like a stored name, a data file has its type read before the line runs."""

from __future__ import annotations

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve import terms
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.scope import Scope
from esther.compiler.resolve.terms import Term
from store.encoding.entries import Entry, TypeName
from store.model import types
from store.model.types import Scheme
from store.model.values import Char


def with_file_type(call: terms.Apply, function: terms.Stored, scope: Scope) -> Term:
    """Annotate a call of the library's `open` or `openWith` with the file's type, if its arguments are literals."""
    environment = scope.environment
    if environment.is_library or function.meaning != environment.standard_value(function.text):
        return call
    arguments = call.arguments if function.text == "openWith" else (terms.List(function.span, ()), *call.arguments)
    match arguments:
        case (terms.List(items=items, tail=None), terms.Literal(span, value)) if type(value) is str:
            options = [_literal_option(item) for item in items]
        case _:
            return call
    if None in options:
        return call
    scheme = _type_of(value, [option for option in options if option], span, environment)
    reader = terms.Apply(call.span, scope.standard(function.span, "openExactly"), arguments)
    return terms.Typed(call.span, reader, Scheme(scheme.count, types.applied(types.IO, scheme.body)))


def _type_of(path: str, options: list[tuple[str, object]], span: Span, environment: Environment) -> Scheme:
    """The type has a key, as a name's does, so a saved definition keeps it and is checked again without the file."""
    environment.mentions.append((span, key := f"file {path!r} {options}"))
    if (known := environment.find(TypeName, key)) is None:
        try:
            scheme = environment.type_of_file(path, options)
        except FileProblem as problem:
            raise Problem("unreadable-data", span, cause=str(problem)) from None
        known = TypeName(types.UNIT, scheme.count, scheme.body)
        environment.found[key] = [({}, Entry(known))]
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
