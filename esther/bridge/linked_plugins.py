"""Plug-ins as stored code.

Stored, a plug-in of two arguments is this function, applied to the `Foreign` leaf that names its pickles:

    \\leaf a b -> case python.function leaf 2 (dynamic undef :: T) of (f :: T) -> f a b

The verifier accepts that, even if `T` is polymorphic, and all that Python gives is checked against `T`. Where `T` has
parts that no type can name, and in format 1, it is `\\leaf type a b -> python.call leaf type [a, b]`, which coerces.
One that Python has just handed over stays the object that it is, until something that holds it is saved or sent.
"""

from __future__ import annotations

from functools import cache, partial

from esther.bridge import hints, stored_plugins
from esther.bridge.boundary import Boundary
from esther.bridge.converters import PYTHON_OBJECT, ConverterFactory
from esther.bridge.functions import Callee, Plugin, call_live, export, has_actions, is_action, unknown_result
from esther.compiler.annotator.sealing import seal
from esther.compiler.codegen.linker import Linker
from esther.compiler.core import tree as core
from esther.effects import dynamic_io
from esther.effects.context import Context
from esther.runtime import library_types
from store.encoding.objects import Ref
from store.model import matching, types, values
from store.model.notation import show_type
from store.model.types import Scheme, Type
from store.model.values import Closure, Dynamic, Foreign, Raised, Thunk, Value, failure, items_of

_LEAF = types.Con("_Plugin")


class LinkedPlugins:
    """The plug-ins of one linker. Each is unpickled once, so what a plug-in remembers lasts as long as a shell."""

    def __init__(self, linker: Linker) -> None:
        self.boundary, self.converters = Boundary(linker), ConverterFactory(linker.pool)
        self._callees: dict[bytes, Callee] = {}
        self._plugins: dict[tuple[bytes, Type], Plugin] = {}
        self.unloaded, self._caller = cache(partial(_Unloaded, self)), cache(self._sealed_caller)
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
        if plugin.leaf is None:
            encoded = stored_plugins.encode(stored_plugins.pickled(plugin.callee))
            plugin.leaf = Foreign(self.boundary.linker.pool.add(encoded))
        ref, codes = self._caller(plugin.type, plugin.arity)
        return ref, (plugin.leaf, *codes, *arguments)

    def _sealed_caller(self, type_: Type, arity: int) -> tuple[Ref, tuple[Type, ...]]:
        """Return the stored code of a plug-in, and the type codes that it takes after the leaf."""
        verifier = self.boundary.linker.verifier
        if any(map(_is_unnameable, types.leaves(type_))):
            code = types.rewrite(type_, lambda leaf: PYTHON_OBJECT if isinstance(leaf, types.Bound) else leaf)
            return seal([_coercing_caller(type_, arity)], None, verifier)[0], (code,)
        scheme = types.quantify(types.unknowns(type_), type_)
        declared = Scheme(scheme.count, types.function([_LEAF], scheme.body))
        return seal([_typed_caller(scheme, arity)], [declared], verifier)[0], ()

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


class _Unloaded:
    """A stored plug-in at a type, for `call_live`. Loading it runs code too, so that is part of a call."""

    def __init__(self, plugins: LinkedPlugins, digest: bytes, scheme: Scheme, arity: int) -> None:
        self.plugins, self.leaf, self.type, self.arity = plugins, Foreign(digest), matching.opened(scheme), arity
        self.name = stored_plugins.decode(plugins.boundary.linker.pool.get(digest)).name
        self.is_action = is_action(self.type, arity)
        self._loaded: Plugin | None = None
        if not (self.is_action or 0 < arity <= len(types.signature(self.type)[0])):
            raise self._misused()

    def call(self, arguments: list[Value], context: Context | None) -> Value:
        if self._loaded is None:
            plugin = self.plugins.plugin(self.leaf, self.type, context)
            # A peer chooses the type. It must not have an action of ours run by calling that pure.
            if plugin.arity != self.arity or (plugin.callee.has_actions and not has_actions(self.type)):
                raise self._misused()
            self._loaded = plugin
        return self._loaded.call(arguments, context)

    def _misused(self) -> Raised:
        return failure("type", f"The Python function `{self.name}` was not saved with the type {show_type(self.type)}")


def _is_unnameable(leaf: Type) -> bool:
    """Whether this stands for Python objects, or for values that one call of a polymorphic plug-in was given."""
    return isinstance(leaf, types.Bound | types.Rigid) or leaf in (PYTHON_OBJECT, types.HIDDEN)


def _typed_caller(scheme: Scheme, arity: int) -> core.Expr:
    names = [f"a{position}" for position in range(arity + is_action(scheme.body, arity))]
    code, no_codes = core.TypeCode(scheme.body), core.Construct(values.constructor(values.TUPLE, 0))
    example = core.Apply(core.Prim("dynamics.pack"), (core.Mismatch(), code, core.Lit(False)))
    packed = core.Apply(core.Prim("python.function"), (core.Var("leaf"), core.Lit(arity), example))
    counts = core.Lit(0), core.Lit(0), core.Lit(scheme.count)
    attempt = core.Apply(core.Prim("dynamics.match"), (packed, code, no_codes, *counts))
    call = core.Apply(core.Var("function"), tuple(map(core.Var, names)))
    matched = core.Branch(values.constructor(values.TUPLE, 1), ("function",), call)
    return core.Lambda(("leaf", *names), core.Case(attempt, (matched,), core.Mismatch()))


def _coercing_caller(type_: Type, arity: int) -> core.Expr:
    names, world = [f"a{position}" for position in range(arity)], ["world"] * is_action(type_, arity)
    listed = core.list_of([core.Apply(core.Prim("flows.cast"), (core.Var(name),)) for name in names])
    primitive = core.Prim("python.perform" if world else "python.call")
    body = core.Apply(primitive, (core.Var("leaf"), core.Var("type"), listed, *map(core.Var, world)))
    return core.Lambda(("leaf", "type", *names, *world), body)


def function_like(linker: Linker, leaf: Foreign, arity: int, example: Dynamic) -> Dynamic:
    """Return a plug-in at the type of a dynamic, whose value is not used."""
    plugin = LinkedPlugins.of(linker).unloaded(leaf.digest, example.scheme, arity)
    return Dynamic(Closure(call_live, arity + plugin.is_action, (plugin,)), example.scheme)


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
