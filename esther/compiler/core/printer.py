"""Core as text, for `--dump`."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from store.encoding.objects import Ref
from store.model.notation import field_name, show_literal, show_type


def show_core(expr: Expr, name_of: Callable[[Ref], str]) -> str:
    def atom(part: Expr) -> str:
        simple = isinstance(part, core.Atom | core.Record | core.Select) or not core.children(part)
        return show(part) if simple else f"({show(part)})"

    def call(head: str, parts: Iterable[Expr]) -> str:
        return " ".join([head, *[atom(part) for part in parts]])

    def show(part: Expr) -> str:
        match part:
            case core.Var(name):
                return name
            case Ref():
                return name_of(part)
            case core.Prim(name):
                return f"<{name}>"
            case core.Lit(value):
                return show_literal(value)
            case core.Lambda(parameters, body):
                return f"\\{' '.join(parameters)} ->{_nested(show(body))}"
            case core.Apply(function, arguments):
                return call(atom(function), arguments)
            case core.Construct(constructor, fields):
                return call(constructor.name, fields)
            case core.Mismatch(subjects):
                return call("mismatch", subjects)
            case core.TypeCode(type_, arguments):
                return call(f"<type {show_type(type_)}>", arguments)
            case core.Let(bindings, body):
                lines = "\n".join([f"{name} ={_nested(show(value))}" for name, value in bindings])
                return f"let{_nested(lines)}\nin {show(body)}"
            case core.Force(name, value, body):
                return f"force {name} ={_nested(show(value))}\nin {show(body)}"
            case core.Record(labelled, base, _, reshape):
                items = [f"{field_name(name)} = {show(value)}" for name, value in labelled]
                if base is not None and reshape is not None:
                    kept = " - ".join([atom(base), *map(field_name, reshape.dropped)])
                    items.insert(reshape.leading, f"...{kept}")
                inside = ", ".join(items)
                return f"{{{inside}}}" if base is None or reshape else f"{{{show(base)} & {inside}}}"
            case core.Select(record, field):
                return f"{atom(record)}.{field_name(field)}"
            case core.If(test, then, otherwise):
                return f"if {show(test)}\nthen{_nested(show(then))}\nelse{_nested(show(otherwise))}"
            case core.Case(subject, branches, default):
                cases = [(" ".join([each.constructor.name, *each.fields]), each.body) for each in branches]
                cases += [] if default is None else [("_", default)]
                lines = "\n".join([f"{pattern} ->{_nested(show(body))}" for pattern, body in cases])
                return f"case {show(subject)} of{_indented(lines)}"
            case core.Else(first, second):
                return f"{show(first)}\non fail{_nested(show(second))}"
        return type(part).__name__.lower()

    return show(expr)


def _indented(text: str) -> str:
    return "\n  " + text.replace("\n", "\n  ")


def _nested(text: str) -> str:
    return _indented(text) if "\n" in text else " " + text
