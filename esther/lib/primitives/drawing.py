"""Looking into the finite graph of a flow: its types, and its picture."""

from __future__ import annotations

from esther.lib.flows import inference, picture
from esther.runtime.primitive import pure
from esther.runtime.show import show
from store import types
from store.notation import quote
from store.values import Value, make_tuple


@pure
def dot(graph: Value) -> str:
    return picture.to_dot(inference.infer(graph, {}))


@pure
def settles(graph: Value) -> Value:
    return make_tuple(*inference.settles(graph))


@pure
def output_type(graph: Value) -> Value:
    return types.resolve(inference.infer(graph, {}).output)


@pure
def outline(node: Value) -> str:
    return show(node, None)


@pure
def quoted(name: str) -> str:
    return quote(name)
