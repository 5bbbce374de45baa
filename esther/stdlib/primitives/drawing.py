"""Looking into the finite graph of a flow: its types, and its picture."""

from __future__ import annotations

from esther.remote.flows import graphviz, inference
from esther.runtime.primitive import pure
from esther.runtime.show import show
from store.model import types
from store.model.notation import quote
from store.model.values import Value, make_tuple


@pure
def dot(graph: Value) -> str:
    return graphviz.to_dot(inference.infer(graph, {}))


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
