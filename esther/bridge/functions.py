"""Functions and actions: Esther's as Python callables, and Python's as plug-ins."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from esther.bridge import hints
from esther.bridge.annotations import hint_of, signature_of
from esther.bridge.boundary import Boundary
from esther.bridge.conversion import Converter, ConverterLookup, WrongType, checked, to_esther, to_python
from esther.bridge.errors import Failed, TypeMismatch
from esther.bridge.handles import Handle
from esther.bridge.hints import Hint
from esther.effects.context import Context
from esther.runtime.world import World, spend
from store.errors import Unsavable
from store.model import types, values
from store.model.types import Rigid, Type
from store.model.values import PAIR, Closure, Foreign, Value


class CallableConverter(Converter):
    """A function of one `parameter`, or an action if that is None. An action that `is_run` is run when it is given."""

    parameter: Converter | None
    result: Converter
    converters: ConverterLookup
    is_run: bool = False

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return Function(value, self, boundary)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if not callable(item):
            raise WrongType(item, self.type)
        signature, offered = signature_of(item), len(types.signature(self.type)[0])
        arity = offered if signature.is_open else min(offered, len(signature.parameters))
        if signature.keywords:
            raise WrongType(item, self.type, f"it needs the keyword argument `{signature.keywords[0]}`")
        if arity < signature.required or (offered and not arity):
            raise WrongType(item, self.type, f"it takes {signature.required} argument{'s' * (signature.required != 1)}")
        given = [hint_of(parameter.annotation) for parameter in signature.parameters]
        name = getattr(item, "__name__", None) or (repr(item) if isinstance(item, Handle) else type(item).__name__)
        callee = Callee(name, item, (*given, *[hints.WHOLE] * arity)[:arity], has_actions(self.type))
        return Plugin(callee, self.type, self.converters, boundary).closure()


class Function(Handle):
    """An Esther function. Given fewer arguments than it takes, it returns a function of the rest.

    An action is a function of no arguments, and runs each time that it is called.
    """

    def __init__(self, value: Value, converter: CallableConverter, boundary: Boundary) -> None:
        super().__init__(value, converter.type, boundary)
        self._converter, self._aborts_seen = converter, len(boundary.aborts)
        self._rebuild: Callable[[], Value] | None = None
        """Evaluates the function anew, if it is all that a line or a name gave."""

    def __call__(self, *arguments: object) -> Any:
        boundary, converter = self._boundary, self._converter
        with boundary.entering():
            result, converted = self._converted(arguments)
            if not arguments and converter.parameter is None:
                return _run(self._current(), converter, boundary)
            value = values.apply(self._current(), (converted, converted := ())[0])
            if isinstance(result, CallableConverter) and result.is_run:
                return _run((value, value := None)[0], result, boundary)
            return to_python(result, value, boundary)

    def _converted(self, arguments: tuple[object, ...]) -> tuple[Converter, tuple[Value, ...]]:
        takes = len(types.signature(self._type)[0])
        if len(arguments) > takes or (takes and not arguments):
            raise TypeMismatch(f"{self!r} takes {takes} argument{'s' * (takes != 1)}, but is given {len(arguments)}")
        converter: Converter = self._converter
        converted = []
        for position, argument in enumerate(arguments, 1):
            assert isinstance(converter, CallableConverter) and converter.parameter is not None
            expectation = f"Argument {position} of {self!r} should be"
            converted.append(to_esther(converter.parameter, argument, self._boundary, expectation))
            converter = converter.result
        return converter, tuple(converted)

    def _current(self) -> Value:
        """After an evaluation was aborted, the constants that this code is linked to may be broken: link it again."""
        linker, aborts = self._boundary.linker, len(self._boundary.aborts)
        if self._aborts_seen != aborts:
            with suppress(Unsavable):
                self._value = self._rebuild() if self._rebuild else linker.unshared(linker.freeze(self._value))
            self._aborts_seen = aborts
        return self._value

    def _is_pure_esther(self) -> bool:
        return self._rebuild is not None or super()._is_pure_esther()


def export(converter: Converter, value: Value, boundary: Boundary, rebuild: Callable[[], Value] | None) -> Any:
    """Convert a value that `rebuild` can evaluate anew, which a `Function` needs after an interrupt."""
    if isinstance(item := to_python(converter, value, boundary), Function):
        item._rebuild = rebuild
    return item


def _run(action: Value, converter: CallableConverter, boundary: Boundary) -> object:
    if boundary.context is None:
        raise Failed("A plug-in can run an action only if its own result has an IO type", "world")
    return to_python(converter.result, boundary.context.complete((action, action := None)[0]), boundary)


class Callee(NamedTuple):
    """A Python callable, with a hint for each argument that it is given."""

    name: str
    function: Callable[..., object]
    hints: tuple[Hint, ...]
    has_actions: bool = False
    """Whether the type that its author gave it mentions `IO`."""


def has_actions(type_: Type) -> bool:
    return types.IO in types.leaves(type_)


def is_action(type_: Type, arity: int) -> bool:
    """Whether a function gives an action once it has so many arguments."""
    parameters, result = types.signature(type_)
    return len(parameters) == arity and bool(types.arguments_of(types.IO, result))


class Plugin:
    """A callable at an Esther type. Each `Var` in that type stands for a new unknown type in every call."""

    def __init__(self, callee: Callee, type_: Type, converters: ConverterLookup, boundary: Boundary) -> None:
        self.callee, self.type, self.converters, self.boundary = callee, type_, converters, boundary
        self.arity, self.is_action = len(callee.hints), is_action(type_, len(callee.hints))
        self.leaf: Foreign | None = None
        """Names the pickles, once there are any."""
        self._fixed = None if types.unknowns(type_) else self._converters_at(type_)

    @property
    def name(self) -> str:
        return self.callee.name

    def closure(self) -> Closure:
        return Closure(call_live, self.arity + self.is_action, (self,))

    def call(self, arguments: list[Value], context: Context | None) -> Value:
        """Takes the arguments out of the list, so that a lazy one can be collected while it is consumed."""
        parameters, result = self._fixed or self._converters_at(_rigid(self.type))
        name, origin = f"`{self.callee.name}`", self.boundary.origin
        boundary, name = self.boundary.nested(context, origin or f" from {name}"), name + origin
        converted = [to_python(converter, arguments.pop(0), boundary) for converter in parameters]
        with boundary.leaving(f"The Python function {name}"):
            outcome = self.callee.function(*converted)
            if self.is_action and callable(outcome) and not _takes_callables(result):
                outcome = outcome()  # It gave the action, instead of being it.
            return checked(result, outcome, boundary, f"The Python function {name} should return")

    def _converters_at(self, type_: Type) -> tuple[list[Converter], Converter]:
        parameters, result = types.signature(type_)
        result = types.function(parameters[self.arity :], result)
        if self.is_action:
            (result,) = types.arguments_of(types.IO, result)
        given = zip(parameters, self.callee.hints, strict=False)
        return [self.converters(parameter, hint) for parameter, hint in given], self.converters(result, hints.WHOLE)


def call_live(held: tuple[Value, ...]) -> Value:
    """The code of a plug-in's closure, which holds the plug-in, the arguments, and last an action's world."""
    plugin, *arguments = held
    del held
    if not plugin.is_action:
        return plugin.call(arguments, None)
    context = spend(values.evaluated(arguments.pop()))
    name = plugin.name
    call, unknown = partial(plugin.call, arguments, context), partial(unknown_result, name, plugin.type)
    return PAIR, context.system.processes.call_plugin(lambda: name, call, unknown), World(context)


def unknown_result(name: str, type_: Type) -> Value:
    """Stand in for an action that a dry run has skipped."""
    if types.signature(type_)[1] == types.applied(types.IO, types.UNIT):
        return values.UNIT
    unknown = values.failure("python", f"A dry run cannot know the result of the Python function `{name}`")
    return values.Thunk(values.failed, unknown)


def _rigid(type_: Type) -> Type:
    unknown: dict[Type, Type] = {each: Rigid(chr(ord("a") + at % 26)) for at, each in enumerate(types.unknowns(type_))}
    return types.rewrite(type_, lambda leaf: unknown.get(leaf, leaf))


def _takes_callables(converter: Converter) -> bool:
    return isinstance(converter, CallableConverter) or isinstance(converter.type, types.Bound)
