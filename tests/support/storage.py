"""What the store's tests share: stores without a library, hand-made objects, and forked processes."""

import os
import signal
import sys
import traceback
from pathlib import Path

from esther import cli
from store.encoding import codec, entries, objects
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Object, Ref
from store.encoding.tokens import Writer
from store.model import types
from store.model.types import Scheme
from store.model.values import Thunk, evaluated
from store.names import changes
from store.names.directory import Store
from support.shells import Outcome, Shell

FIXTURES = Path(__file__).parent.parent / "fixtures"
CHANGES = {"open", "writelines", "flush", "fsync", "replace", "rename", "link", "unlink", "mkdir", "rmdir", "close"}


def store_command(*arguments):
    """Run `esther store ...` in this process."""
    statuses = []
    out, err, _ = Shell().attempt(lambda: statuses.append(cli.run(["store", *map(str, arguments)])))
    assert statuses, err
    return Outcome(out, err, statuses[0])


class Values:
    """A linkage for which every reference is a stored value."""

    def __init__(self, pool):
        self.pool = pool

    def describe(self, node):
        return node.held, ()

    def value(self, ref):
        return Thunk(lambda held: codec.decode(self.pool.get(held.digest), self), ref)


def entry_for(store, value, fixity=None):
    """Return an entry whose file holds nothing but a reference to the value, which is one of the store's objects."""
    linkage = Values(store.pool)
    shared = Ref(store.pool.add(codec.encode(value, linkage)))
    own = Ref(store.pool.add(codec.encode(linkage.value(shared), linkage)))
    return Entry(ValueName(Scheme(0, types.INT), own), fixity=fixity)


def save(path, key, value, fixity=None):
    store = Store(str(path))
    store.create()
    change(store, {key: entry_for(store, value, fixity)})


def change(store, named, **options):
    with store.writing():
        changes.commit(store, {store.home.origin(key): new for key, new in named.items()}, **options)


def load(path, key):
    """Return the value of a name as a new shell would see it, or None."""
    store = Store(str(path))
    with store.lock():
        if (entry := store.home.get(key)) is None:
            return None
        store.pool.closure(entries.needs(entry))
    return evaluated(Values(store.pool).value(entry.meaning.ref))


def made(kind, *tokens, digests=()):
    writer = Writer()
    for digest in digests:
        writer.digest(digest)
    writer.tokens = list(tokens)
    return Object.written(kind, writer)


def python_entry(store):
    """Return a name for Python code that is no pickle at all, so that nothing could unpickle it unnoticed."""
    leaf = store.pool.add(made(objects.PYTHON, "not a pickle"))
    own = store.pool.add(made(objects.VALUE, codec.FOREIGN, 0, digests=[leaf]))
    return Entry(ValueName(Scheme(0, types.INT), Ref(own)))


def fork(task):
    """Start a process that exits with 0 if the task returns."""
    if process := os.fork():
        return process
    status = 1
    try:
        task()
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def killed_at(moment, task, after=None):
    """Return a task that gets kill -9 just before it opens or changes a file, after `moment` such calls.

    They are counted from its start, or from when it enters the code `after`.
    """
    remaining = [] if after else [moment]

    def count(frame, event, function):
        if frame.f_code is after and not remaining:
            remaining.append(moment)
        if remaining and event == "c_call" and function.__name__ in CHANGES:
            remaining[0] -= 1
            if remaining[0] < 0:
                os.kill(os.getpid(), signal.SIGKILL)

    def run():
        sys.setprofile(count)
        task()

    return run


def wait(process):
    return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
