"""The command line of a function: which of its parameters are operands, which options, and which standard input."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, islice, repeat
from typing import Any

from msgspec import Struct

from esther.compiler.diagnostics.problems import Note, Problem
from esther.formats import text_values
from esther.formats.command_line import CommandLine, Field, Misuse
from store.encoding.objects import Pool
from store.model import types, values
from store.model.types import Row, Type
from store.model.values import Value


class Description(Struct, frozen=True):
    """What a function's type does not say. A parameter has one name, or for a tuple one for each part, or none."""

    name: str
    parameters: list[list[str]]
    doc: str
    source: str


def parts_of(parameter: Type) -> list[Type]:
    """A record is an option for each field, a tuple is an operand for each part, and `UNIT` needs no word."""
    head, arguments = types.spine(parameter)
    if isinstance(head, Row):
        return [type_ for _, type_ in head.fields]
    return arguments if types.is_tuple(head) else [] if head == types.UNIT else [parameter]


def packed_type(parameters: Sequence[Type]) -> Type:
    """The arguments are passed as a tuple, which two units make long enough to be one."""
    return types.tuple_of([*parameters, types.UNIT, types.UNIT])


class FunctionLine(CommandLine):
    """The last list takes the spare words. Another, or a `Maybe` whose place would be ambiguous, is an option."""

    def __init__(self, pool: Pool, description: Description, parameters: Sequence[Type]) -> None:
        self._parameters = parameters
        slots: list[tuple[str, Type, bool]] = []
        for parameter, names in zip(parameters, chain(description.parameters, repeat(list[str]())), strict=False):
            parts = parts_of(parameter)
            if isinstance(parameter, Row):
                slots += [(name, type_, False) for name, type_ in parameter.fields]
            else:
                names = names if len(names) == len(parts) else [""] * len(parts)
                slots += [(name, type_, True) for name, type_ in zip(names, parts, strict=True)]
        placed = {at: type_ for at, (_, type_, is_placed) in enumerate(slots) if is_placed}
        lists = [at for at, type_ in placed.items() if types.arguments_of(types.LIST, type_)]
        optional = [at for at, type_ in placed.items() if text_values.inside_maybe(type_)]
        required = [at for at in placed if at not in lists and at not in optional]
        operands = [*required, *(lists[-1:] or [at for at in optional if at > max(required, default=-1)])]
        fields = [
            Field(
                pool, name or ("" if at in operands else f"argument{at + 1}"), type_,
                is_operand=at in operands, takes_input=at in lists[-1:],
            )
            for at, (name, type_, _) in enumerate(slots)
        ]  # fmt: skip
        super().__init__(description.name, fields, description.doc, description.source)

    def refusal(self, misuse: Misuse) -> Problem:
        return Problem("bad-arguments", None, Note("cause", cause=self.usage()), Note("see-help"), cause=str(misuse))

    def fed(self, given: Mapping[Field, Any]) -> Field | None:
        """Return the list that is to come from standard input."""
        return next((field for field in self.operands if field.takes_input and not given[field]), None)

    def arguments(self, given: Mapping[Field, Any], read_input: Callable[[Field], Value]) -> list[Value]:
        """Return a value for each parameter. The input is opened only when all else has been converted."""
        converted = {field: field.value(given[field]) for field in self.fields}
        if fed := self.fed(given):
            converted[fed] = read_input(fed)
        rest = iter(converted.values())
        return [_assembled(each, list(islice(rest, len(parts_of(each))))) for each in self._parameters]


def _assembled(parameter: Type, parts: list[Value]) -> Value:
    if isinstance(parameter, Row):
        return {name: part for (name, _), part in zip(parameter.fields, parts, strict=True)}
    return values.make_tuple(*parts) if len(parts) > 1 else parts[0] if parts else values.UNIT
