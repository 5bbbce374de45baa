"""Plug-ins as stored code.

Stored, a plug-in of two arguments is `\\leaf type a b -> python.call leaf type [a, b]`, applied to its `Foreign`
leaf, which names the pickles, and to its type. One that Python has just handed over stays the object that it is, and
takes that shape only if something that holds it is saved or sent.
"""

from __future__ import annotations

from functools import partial

from esther.bridge import hints, stored_plugins
from esther.bridge.boundary import Boundary
from esther.bridge.converters import PYTHON_OBJECT, ConverterFactory
from esther.bridge.functions import Callee, Plugin, call_live, export, unknown_result
from esther.compiler.annotator.sealing import seal
from esther.compiler.codegen.linker import Linker
from esther.compiler.core import tree as core
from esther.effects import dynamic_io
from esther.effects.context import Context
from esther.runtime import library_types
from store.encoding.objects import Ref
from store.model import types
from store.model.types import Type
from store.model.values import CONS, NIL, Closure, Foreign, Thunk, Value, items_of


class LinkedPlugins:
    """The plug-ins of one linker. Each is unpickled once, so what a plug-in remembers lasts as long as a shell."""

    def __init__(self, linker: Linker) -> None:
        self.boundary, self.converters = Boundary(linker), ConverterFactory(linker.pool)
        self._callees: dict[bytes, Callee] = {}
        self._plugins: dict[tuple[bytes, Type], Plugin] = {}
        for definition in library_types.DEFINITIONS:
            linker.pool.add(definition)

    @staticmethod
    def of(linker: Linker) -> LinkedPlugins:
        if not isinstance(linker.foreign_closures, LinkedPlugins):
            linker.foreign_closures = LinkedPlugins(linker)
        return linker.foreign_closures

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]] | None:
        if node.code is not call_live:
            return None
        plugin, *arguments = node.held
        pool = self.boundary.linker.pool
        if not plugin.stored:
            leaf = Foreign(pool.add(stored_plugins.encode(stored_plugins.pickled(plugin.callee))))
            plugin.stored = leaf, types.rewrite(plugin.type, _storable)
        return seal([_caller(plugin.arity, plugin.is_action)], None, self.boundary.linker.verifier)[0], (
            *plugin.stored,
            *arguments,
        )

    def plugin(self, leaf: Foreign, type_: Type, context: Context | None) -> Plugin:
        if (found := self._plugins.get((leaf.digest, type_))) is None:
            if leaf.digest not in self._callees:
                stored = stored_plugins.decode(self.boundary.linker.pool.get(leaf.digest))
                boundary = self.boundary.nested(context)
                with boundary.leaving(f"Loading the Python function `{stored.name}`"):
                    self._callees[leaf.digest] = stored_plugins.unpickled(stored, partial(self._deserialise, boundary))
            found = Plugin(self._callees[leaf.digest], type_, self.converters, self.boundary)
            self._plugins[leaf.digest, type_] = found
        return found

    def _deserialise(self, boundary: Boundary, data: bytes) -> object:
        """Restore a function or a lazy list that a plug-in holds."""
        with boundary.entering():
            load = partial(dynamic_io.from_bytes, boundary.linker, "A value in a plug-in", data, trusted=True)
            dynamic = load()
            is_list = types.arguments_of(types.LIST, dynamic.scheme.body)
            hint = hints.Hint(hints.LAZY, ((0, hints.NATURAL),)) if is_list else hints.NATURAL
            return export(self.converters(dynamic.scheme.body, hint), dynamic.value, boundary, lambda: load().value)


def _storable(leaf: Type) -> Type:
    return PYTHON_OBJECT if isinstance(leaf, types.Bound) else leaf


def _caller(arity: int, is_action: bool) -> core.Expr:
    names, world = [f"a{position}" for position in range(arity)], ["world"] * is_action
    listed: core.Expr = core.Construct(NIL[0])
    for name in reversed(names):
        listed = core.Construct(CONS, (core.Var(name), listed))
    primitive = core.Prim("python.perform" if is_action else "python.call")
    body = core.Apply(primitive, (core.Var("leaf"), core.Var("type"), listed, *map(core.Var, world)))
    return core.Lambda(("leaf", "type", *names, *world), body)


def call_plugin(linker: Linker, leaf: Foreign, type_: Type, arguments: Value) -> Value:
    plugin = LinkedPlugins.of(linker).plugin(leaf, type_, None)
    return plugin.call(items_of((arguments, arguments := None)[0]), None)


def perform_plugin(context: Context, leaf: Foreign, type_: Type, arguments: Value) -> Value:
    cells = [(arguments, arguments := None)[0]]

    def name() -> str:
        return stored_plugins.decode(context.linker.pool.get(leaf.digest)).name

    def call() -> Value:
        """Loading it runs code too, so that is part of the call."""
        return LinkedPlugins.of(context.linker).plugin(leaf, type_, context).call(items_of(cells.pop()), context)

    return context.system.processes.call_plugin(name, call, lambda: unknown_result(name(), type_))
