"""Running an action on many hosts."""

from __future__ import annotations

from functools import partial
from typing import NoReturn

from msgspec.structs import replace

from esther.effects.context import Context
from esther.effects.unchecked_failures import combined
from esther.remote.hosts import scheduler
from esther.runtime.primitive import Lazy
from esther.stdlib.primitives import inventory
from esther.stdlib.primitives.hosts import run_whole
from store.model import values
from store.model.types import Type
from store.model.values import Thunk, Value, evaluated, failure

Actions = list[tuple[str, Value]]


def on_all(context: Context, code: Type, hosts: Value, remote: Lazy) -> Value:
    return _run(context, "onAll", code, _same(context, hosts, (remote, remote := None)[0]))


def on_all_with(context: Context, code: Type, arguments: Value, function: Lazy) -> Value:
    return _run(context, "onAllWith", code, _applied(context, arguments, function))


def rolling(context: Context, code: Type, count: int, hosts: Value, remote: Lazy) -> Value:
    actions = _same(context, hosts, (remote, remote := None)[0])
    return _run(context, "rolling", code, actions, _checked("rolling", count))


def rolling_with(context: Context, code: Type, count: int, arguments: Value, function: Lazy) -> Value:
    return _run(context, "rollingWith", code, _applied(context, arguments, function), _checked("rollingWith", count))


def for_each_host(context: Context, code: Type, label: str, hosts: Value, function: Lazy) -> Value:
    """Like `on_all`, but each host's action runs in this process."""

    def task(host: str) -> Value:
        values.force_fully(result := context.detached().complete(values.call(function, (host,))))
        return result

    tasks: list[tuple[str, scheduler.Task]] = [(host, partial(task, host)) for host in values.items_of(hosts)]
    return scheduler.run(context, label, code, tasks)


def at_once(context: Context, count: int, action: Lazy) -> Value:
    return replace(context, hosts_at_once=_checked("atOnce", count)).complete((action, action := None)[0])


def fail_on(failures: Value) -> NoReturn:
    found = [(evaluated(host), evaluated(error)) for _, host, error in values.items_of(failures)]
    raise combined(found) if found else failure("argument", "No host has failed")


def _checked(function: str, count: int) -> int:
    if count < 1:
        raise failure("argument", f"`{function}` needs to run at least 1 host at a time, not {count}")
    return count


def _same(context: Context, hosts: Value, remote: Value) -> Actions:
    return [(host, remote) for host in inventory.expanded(context, hosts)]


def _applied(context: Context, arguments: Value, function: Value) -> Actions:
    """An argument is evaluated here. As a thunk it would take along what it was to be picked from: the others."""
    values.force_fully(arguments)
    return [
        (host, Thunk(values.applied, (function, (argument,))))
        for _, name, argument in values.items_of(arguments)
        for host in inventory.expanded(context, values.make_list([name]))
    ]


def _run(context: Context, label: str, code: Type, actions: Actions, rolling: int | None = None) -> Value:
    """The actions are taken out of their list, so that nothing holds the head of a stream that they have captured."""
    if rolling is not None:
        inventory.require_known(context, [host for host, _ in actions])
    tasks: list[tuple[str, scheduler.Task]] = [
        (host, partial(run_whole, context, host, code, [action])) for host, action in actions
    ]
    actions.clear()
    return scheduler.run(context, label, code, tasks, rolling)
