"""Words what the verifier rejects. Nothing here decides anything."""

from __future__ import annotations

from collections.abc import Iterator

from esther.compiler.verifier.types import PAIR, Rejected
from store.model import types
from store.model.notation import TypePrinter
from store.model.types import ARROW, IO, WORLD, App, Con, Row, Type

_MOST_PARTS = 120


def worded(rejected: Rejected) -> str:
    printer, pieces = TypePrinter(), rejected.text.rsplit("{}", len(rejected.types))
    shown = [printer.type(_as_written(each, iter(range(_MOST_PARTS)))) for each in rejected.types]
    return "".join([piece + type_ for piece, type_ in zip(pieces, [*shown, ""], strict=True)])


def _as_written(type_: Type, allowance: Iterator[int]) -> Type:
    """Bring `IO` back, and cut a type short, as one that shares its parts could fill any screen."""
    if next(allowance, None) is None:
        return Con("...")
    match types.resolve(type_):
        case App(App(arrow, world), App(App(pair, result), later)) if all(
            isinstance(part, Con) and part == con
            for part, con in zip(
                map(types.resolve, (arrow, world, pair, later)), (ARROW, WORLD, PAIR, WORLD), strict=True
            )
        ):
            return App(IO, _as_written(result, allowance))
        case App(function, argument):
            return App(_as_written(function, allowance), _as_written(argument, allowance))
        case Row(fields, rest):
            return Row(tuple([(name, _as_written(field, allowance)) for name, field in fields[:_MOST_PARTS]]), rest)
    return type_
