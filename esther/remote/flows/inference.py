"""The types inside a flow, which its graph does not keep, inferred again from those of its steps.

The flow has passed the checker, so a clash can only come of a recursion that changes its type on the way down.
It is passed over, and leaves a type less exact.
"""

from __future__ import annotations

from msgspec import Struct

from esther.runtime.library_types import EITHER
from store.model import matching, types
from store.model.types import BOOL, INT, LIST, App, Type, Var
from store.model.unify import unifies
from store.model.values import Value, evaluated, items_of, make_tuple

Ends = tuple[Type, Type]
_OF_LISTS = ("ConstructAll", "ProductAll", "AlternateAll", "SumAll")


class Typed(Struct, frozen=True):
    """A node of a finite graph. `kind` is its constructor, and `detail` a name, a number or a permutation."""

    kind: str
    input: Type
    output: Type
    parts: tuple[Typed, ...] = ()
    detail: str = ""
    acts: bool = False


def infer(graph: Value, recursive: dict[str, Ends]) -> Typed:
    """`recursive` gathers the types of the recursive flows, also of those that are only called here."""
    node = evaluated(graph)
    kind, fields = node[0].name.removeprefix("_"), [evaluated(field) for field in node[1:]]
    match kind, fields:
        case "Step", [step]:
            own = types.function([evaluated(step["input"])], evaluated(step["output"]))
            source, target = types.spine(matching.opened(matching.close(own, generalise=True)))[1]
            return Typed(kind, source, target, (), evaluated(step["name"]), evaluated(step["acts"]))
        case "Again", [name]:
            return Typed(kind, *recursive.setdefault(name, (Var(), Var())), (), name)
        case "Recursive", [name, body]:
            inside = infer(body, recursive)
            _require(inside, recursive.setdefault(name, (Var(), Var())))
            return Typed(kind, inside.input, inside.output, (inside,), name)
        case "Project" | "Tag", [number]:
            detail, fields = str(number), []
        case "Permute", [places]:
            detail, fields = ", ".join([f"{old}→{new}" for old, new in enumerate(items_of(places))]), []
        case _:
            detail, fields = "", items_of(fields[0]) if kind in _OF_LISTS else fields
    parts = tuple([infer(field, recursive) for field in fields])
    ends, expected = _signature(kind)
    for place, part in enumerate(parts):
        _require(part, expected[min(place, len(expected) - 1)])
    return Typed(kind, *ends, parts, detail)


def output_type(graph: Value) -> Value:
    return types.resolve(infer(graph, {}).output)


def settles(graph: Value) -> Value:
    """Say whether the input's type leaves nothing open in the output's, and the other way round."""
    recursive: dict[str, Ends] = {}
    typed = infer(graph, recursive)
    given = set(types.unknowns(*[end for ends in recursive.values() for end in ends]))
    before, after = set(types.unknowns(typed.input)), set(types.unknowns(typed.output))
    return make_tuple(after <= before | given, before <= after | given)


def _require(part: Typed, ends: Ends) -> None:
    unifies(ends[0], part.input)
    unifies(ends[1], part.output)


def _pair(first: Type, second: Type) -> Type:
    return types.tuple_of([first, second])


def _signature(kind: str) -> tuple[Ends, list[Ends]]:
    """Return fresh types for an operator and for its parts. The last stands for all that follow."""
    a, b, c, d = Var(), Var(), Var(), Var()
    many_a, many_b = App(LIST, a), App(LIST, b)

    def either(left: Type, right: Type) -> Type:
        return types.applied(EITHER, left, right)

    table: dict[str, tuple[Ends, list[Ends]]] = {
        "Identity": ((a, a), []),
        "Compose": ((a, c), [(a, b), (b, c)]),
        "Construct": ((a, _pair(b, c)), [(a, b), (a, c)]),
        "Product": ((_pair(a, c), _pair(b, d)), [(a, b), (c, d)]),
        "First": ((_pair(a, b), a), []),
        "Second": ((_pair(a, b), b), []),
        "ConstructAll": ((a, many_b), [(a, b)]),
        "ProductAll": ((many_a, many_b), [(a, b)]),
        "Project": ((many_a, a), []),
        "Append": ((_pair(a, many_a), many_a), []),
        "Rest": ((many_a, many_a), []),
        "Null": ((many_a, BOOL), []),
        "Label": ((a, either(a, a)), [(a, BOOL)]),
        "Left": ((a, either(a, b)), []),
        "Right": ((b, either(a, b)), []),
        "Mirror": ((either(a, b), either(b, a)), []),
        "Alternate": ((either(a, b), c), [(a, c), (b, c)]),
        "Sum": ((either(a, c), either(b, d)), [(a, b), (c, d)]),
        "LabelBy": ((a, _pair(INT, a)), [(a, INT)]),
        "Tag": ((a, _pair(INT, a)), []),
        "Permute": ((_pair(INT, a), _pair(INT, a)), []),
        "AlternateAll": ((_pair(INT, a), b), [(a, b)]),
        "SumAll": ((_pair(INT, a), _pair(INT, b)), [(a, b)]),
        "While": ((a, a), [(a, BOOL), (a, a)]),
        "Each": ((many_a, many_b), [(a, b)]),
        "AnyLabel": ((_pair(INT, a), _pair(INT, b)), [(a, b)]),
    }
    return table[kind]
