"""Naming the step that a failure comes from.

A step's result is lazy, so it may fail long after the step has returned, while another step reads it. So each part
that is still to be evaluated is wrapped in a handler, the watch. The innermost watch names the failure.
"""

from __future__ import annotations

from esther.runtime.failures import as_dynamic
from esther.runtime.library_types import is_lazy_wrapper
from store.model import values
from store.model.notation import quote
from store.model.types import ERROR
from store.model.values import Closure, Raised, Thunk, Value

_STEP = 'The step "'


def named(error: Raised, name: str) -> Raised:
    """An `Error` keeps its kind. Any other exception keeps its value, so that it can be caught."""
    if isinstance(error, values.Unwinding):
        return error
    if error.dynamic.scheme.body != ERROR:
        return Raised(as_dynamic(error), error.origin or f"the step {quote(name)}")
    cause = values.evaluated(error.dynamic.value)
    if cause.message.startswith(_STEP):
        return error
    prefixed = values.failure(cause.kind, f"The step {quote(name)} failed: {cause.message}", values.traced(error))
    return Raised(prefixed.dynamic, error.origin)


def watched(value: Value, watch: Closure, name: str) -> Value:
    """Apply `watch name`, lazily, to the parts of an evaluated value. It is Esther code, so the result can be saved."""
    if type(value) is dict:
        return {field: _part(part, watch, name, True) for field, part in value.items()}
    if type(value) is not tuple or len(value) == 1 or value[0].name.startswith("_"):
        return value
    is_lazy = value[0] is values.CONS or is_lazy_wrapper(value[0])  # Any other may have strict fields.
    return (value[0], *[_part(part, watch, name, is_lazy) for part in value[1:]])


def _part(part: Value, watch: Closure, name: str, is_lazy: bool) -> Value:
    if type(part) is Thunk and part.code is None:
        part = part.held
    if type(part) is Thunk:
        if part.code is values.applied and getattr(part.held[0], "code", None) is watch.code:
            return part  # It only passes through this step; a loop must not pile up watches on it.
    elif not is_lazy or not (type(part) is dict or (type(part) is tuple and len(part) > 1)):
        return part
    return Thunk(values.applied, (watch, (name, part)))
