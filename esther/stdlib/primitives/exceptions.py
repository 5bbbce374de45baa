"""Raising and catching. An exception is a dynamic."""

from __future__ import annotations

from typing import NoReturn

from msgspec.structs import replace

from esther.effects.context import Context
from esther.runtime.failures import CATCHABLE, EXHAUSTION, as_dynamic
from esther.runtime.library_types import LEFT, RIGHT
from esther.runtime.primitive import Lazy
from esther.runtime.world import perform
from famke.signals import termination
from store.model import values
from store.model.values import Dynamic, Error, Raised, Value


def throw(exception: Dynamic) -> NoReturn:
    raise Raised(exception)


def fail(kind: str, message: str) -> NoReturn:
    raise values.failure(kind, message)


def placed(_: str, call: Lazy) -> Value:
    """Only closures that a released version stored call this."""
    return call


def attempt(context: Context, guarded: Lazy) -> Value:
    try:
        return RIGHT, values.evaluated(context.complete((guarded, guarded := None)[0]))
    except CATCHABLE as error:
        if values.passes_through(error):
            raise
        termination.check()
        if isinstance(error, EXHAUSTION):
            context.linker.forget()
        return LEFT, as_dynamic(error)


def retrying(context: Context, attempts: Lazy) -> Value:
    """Let each attempt know of the remote actions that earlier ones lost."""
    return perform(attempts, context if context.attempts is not None else replace(context, attempts=[]))


def ensure(context: Context, guarded: Lazy, afterwards: Lazy) -> Value:
    with context.open_scope() as scope:
        scope.defer(context.waiter, lambda: termination.is_overdue() or context.complete(afterwards))
        try:
            return scope.finish(perform((guarded, guarded := None)[0], context))
        except BaseException as error:
            if values.passes_through(error) or not isinstance(error, Raised):
                context.linker.restart(error)
            raise


def evaluate(_: Context, value: Value) -> Value:
    values.force_fully(value)
    return value


def error_kind(error: Error) -> str:
    return error.kind


def error_message(error: Error) -> str:
    return error.message


def error_status(error: Error) -> Value:
    return values.make_maybe(error.status)


def error_output(error: Error) -> Value:
    return values.make_list(error.output)
