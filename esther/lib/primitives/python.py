"""Calling a stored Python function. The code that names these primitives is written by `esther.bridge.linkage`."""

from __future__ import annotations

import sys

from esther.bridge.linkage import Linkage
from esther.lib.context import Context
from esther.runtime.primitive import action, pure
from store.types import Type
from store.values import Foreign, Value, items_of


@pure
def call(leaf: Foreign, type_: Type, arguments: Value) -> Value:
    # A pure primitive is given no context, so the linker comes from the generated code that called this.
    linker = sys._getframe(1).f_globals["linked"].unit.imports
    return Linkage.of(linker).plugin(leaf, type_, None).call(items_of((arguments, arguments := None)[0]), None)


@action
def perform(context: Context, leaf: Foreign, type_: Type, arguments: Value) -> Value:
    plugin = Linkage.of(context.linker).plugin(leaf, type_, context)
    return plugin.call(items_of((arguments, arguments := None)[0]), context)
