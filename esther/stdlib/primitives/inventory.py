"""Groups of hosts, as this store has them at the moment."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from esther.effects.context import Context
from famke.config import hosts, inventory
from famke.config.ssh_config import SshConfig
from famke.errors import FamkeError
from famke.wire.protocol import HOST, LOCALHOST
from store.model.values import Value, failure, items_of, make_list, make_tuple

_T = TypeVar("_T")


def expanded(context: Context, hosts: Value) -> list[str]:
    """Return the hosts that a list of hosts and groups stands for."""
    listed: list[str] = items_of(hosts)
    if not any(map(inventory.is_group, listed)):
        return listed
    return _look_up(context, lambda entries: inventory.expand(entries, listed))


def require_known(context: Context, listed: list[str]) -> None:
    """Fail unless each name is that of a host. None is dialled."""

    def check(entries: inventory.Entries) -> None:
        others = [name for name in listed if name not in entries and name != LOCALHOST]
        config = SshConfig() if others else None
        for name in listed:
            inventory.resolve(entries, name, config)

    _look_up(context, check)


def names(context: Context, hosts: Value) -> Value:
    return make_list(expanded(context, hosts))


def describe(context: Context, name: str) -> Value:
    def row(entry: hosts.Entry) -> Value:
        variables = make_list([make_tuple(*pair) for pair in entry.variables.items()])
        return {"name": entry.name, "groups": make_list(list(entry.groups)), "vars": variables}

    return make_list([row(entry) for entry in _look_up(context, lambda entries: inventory.describe(entries, name))])


def _look_up(context: Context, find: Callable[[inventory.Entries], _T]) -> _T:
    context.system.guard.require("all", "read the list of hosts")
    try:
        return find(hosts.load(context.home))
    except FamkeError as error:
        raise failure("host", str(error).replace(HOST, context.shell.host or LOCALHOST)) from None
