"""The side that has the files. It gives only those that it has listed, whatever the receiver asks for."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing

from esther.effects.context import Context, reporting
from esther.effects.progress import BYTES, Task
from esther.stdlib.primitives.folders import traverse
from esther.stdlib.primitives.transfer import trees
from esther.stdlib.primitives.transfer.protocol import Connection, Data, Digests, End, Entry, Gone, Wanted
from esther.system import files
from esther.system.interface import STDERR
from store.model.notation import quote

_PAGE = 4096
"""A file of /proc or /sys claims at most this size, whatever it holds."""


def send(context: Context, connection: Connection, source: str) -> None:
    system = context.system
    with reporting("read", source):
        if not (stat.S_ISREG(mode := system.files.stat(source).st_mode) or stat.S_ISDIR(mode)):
            raise OSError("It is not a file or a folder")
        top = system.files.real_path(source)
    with closing(trees.Tree(context, top, source)) as tree:
        entries = []
        for entry in _listing(context, tree, top):
            entries.append(entry)
            connection.send(entry, len(entry.name))
        connection.send(End())
        wanted = _wanted(connection, entries)
        with context.progress.task(f"compare {source}", sum(each.size for each in wanted), BYTES) as task:
            connection.send(Digests([tree.digest(each.name, task) for each in wanted]))
        wanted = _wanted(connection, entries)
        with context.progress.task(source, sum(each.size for each in wanted), BYTES) as task:
            for entry in wanted:
                with reporting("read", tree.shown(entry.name)):
                    _send_file(context, connection, tree, entry.name, task)
            connection.flush()


def _listing(context: Context, tree: trees.Tree, top: str) -> Iterator[Entry]:
    with closing(traverse(context.system, top, "read")) as found:
        for shown, path, status, is_done in found:
            name = os.fsencode(shown.removeprefix(top).lstrip("/"))
            if stat.S_ISREG(status.st_mode):
                yield _file(name, status, status.st_size)
            elif stat.S_ISLNK(status.st_mode):
                with reporting("read", shown):
                    yield Entry(name, "link", 0, leads_to=os.fsencode(context.system.files.read_link(path)))
            elif not stat.S_ISDIR(status.st_mode):
                note = f"Left out {quote(tree.shown(name))}: it is not a file, a folder or a link\n"
                files.write_text(context.system, STDERR, note)
            elif not is_done:
                yield Entry(name, "folder", stat.S_IMODE(status.st_mode))


def _file(name: bytes, status: os.stat_result, size: int) -> Entry:
    """The copy will have another owner, whose rights a set-id file of some other user must not gain."""
    dropped = 0 if status.st_uid in (0, os.geteuid()) else stat.S_ISUID | stat.S_ISGID
    return Entry(name, "file", stat.S_IMODE(status.st_mode) & ~dropped, size, status.st_mtime_ns)


def _wanted(connection: Connection, entries: list[Entry]) -> list[Entry]:
    positions = connection.receive(Wanted).positions
    if not all(position < len(entries) and entries[position].kind == "file" for position in positions):
        raise connection.refusal("it asks for a file that was not offered")
    return [entries[position] for position in positions]


def _send_file(context: Context, connection: Connection, tree: trees.Tree, name: bytes, task: Task) -> None:
    """What is added meanwhile is left out, so a log that is in use arrives as it was when it was opened."""
    with ExitStack() as stack:
        try:
            descriptor, before = stack.enter_context(tree.opened(name))
        except FileNotFoundError:
            if not name:
                raise
            connection.send(Gone())
            return
        size, sent = before.st_size, 0
        contents = trees.chunks(context, descriptor, size)
        if size <= _PAGE:
            whole = list(files.contents(context.system, descriptor))
            size, contents = sum(map(len, whole)), iter(whole)
        connection.send(_file(name, before, size), len(name))
        for chunk in task.counting(contents):
            connection.send(Data(chunk), len(chunk))
            sent += len(chunk)
        if sent < size:
            raise OSError("It shrank while it was being copied")
        after = context.system.files.status(descriptor)
        is_same = (after.st_size, after.st_ctime_ns) == (before.st_size, before.st_ctime_ns)
        connection.send(End(None if is_same else trees.digest_of_start(context, descriptor, size)))
