"""Calling a stored Python function. The code that names these primitives is written by `esther.bridge.linkage`."""

from __future__ import annotations

from esther.bridge import stored_plugins
from esther.bridge.functions import skipped
from esther.bridge.linkage import Linkage
from esther.compiler.codegen.linker import Linker
from esther.effects.context import Context
from esther.runtime.primitive import action, linking
from store.model.types import Type
from store.model.values import Foreign, Value, items_of


@linking
def call(linker: Linker, leaf: Foreign, type_: Type, arguments: Value) -> Value:
    return Linkage.of(linker).plugin(leaf, type_, None).call(items_of((arguments, arguments := None)[0]), None)


@action
def perform(context: Context, leaf: Foreign, type_: Type, arguments: Value) -> Value:
    if context.system.is_simulated:  # It is not even loaded, as that runs code too.
        return skipped(context, stored_plugins.decode(context.linker.pool.get(leaf.digest)).name, type_)
    plugin = Linkage.of(context.linker).plugin(leaf, type_, context)
    return plugin.call(items_of((arguments, arguments := None)[0]), context)
