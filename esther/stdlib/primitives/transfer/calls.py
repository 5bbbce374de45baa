"""The primitives `push` and `pull`, and the process that answers them on the host."""

from __future__ import annotations

import os
import urllib.parse
from contextlib import closing

from esther.effects.context import Context
from esther.remote.hosts import calls
from esther.remote.hosts.network import PeerLink
from esther.stdlib.primitives.transfer import receiver, sender
from esther.stdlib.primitives.transfer.protocol import Changed, Connection
from esther.system import files
from store.model import types
from store.model.values import Path, Value, evaluated, failure, make_list, make_tuple

TASK = types.tuple_of([types.BOOL, types.STRING, types.STRING])


def push(context: Context, host: str, source: str, target: str) -> Value:
    with closing(_request(context, host, True, source, target)) as link:
        sender.send(context, connection := Connection(link), _expanded(context, source))
        changed = connection.receive(Changed).paths
        link.await_end()
    return make_list([Path(os.fsdecode(path)) for path in changed])


def pull(context: Context, host: str, source: str, target: str) -> Value:
    with closing(_request(context, host, False, source, target)) as link:
        changed = receiver.receive(context, Connection(link), source, _expanded(context, target), is_trusted=False)
        link.await_end()
    return make_list([Path(path) for path in changed])


def _request(context: Context, host: str, is_push: bool, source: str, target: str) -> PeerLink:
    if not (source and target):
        raise failure("argument", f"`{'push' if is_push else 'pull'}` is given an empty path")
    return calls.request(context, host, calls.TRANSFER, TASK, make_tuple(is_push, str(source), str(target)))


def serve(context: Context, link: PeerLink, task: Value) -> None:
    (is_push, source, target), connection = map(evaluated, evaluated(task)[1:]), Connection(link)
    if is_push:
        changed = receiver.receive(context, connection, source, _expanded(context, target), is_trusted=True)
        connection.send(Changed([os.fsencode(path) for path in changed]))
        connection.flush()
    else:
        sender.send(context, connection, _expanded(context, source))


def _expanded(context: Context, path: str) -> str:
    """Replace `~` or `~user` at the start. Alone, it names no file of its own, like `.`."""
    if not path.startswith("~"):
        return path
    processes, (user, _, rest) = context.system.processes, path[1:].partition("/")
    home = processes.home_directory(user) if user else processes.environment().get("HOME")
    if not home:
        raise failure("io", f"The home folder `~{user}` is not known\nwrite `./~{user}` for a file of that name")
    return os.path.join(home, rest)


def folder_name(host: str) -> str:
    """Return one plain name, which no other host has: `ssh://u@h:22` gives `ssh:u@h:22`."""
    name = urllib.parse.quote(files.encode(host.replace("://", ":", 1)), safe="@:[]")
    return "%2E" + name[1:] if name.startswith(".") else name
