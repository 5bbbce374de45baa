"""Opening a database file, without getting round the system.

SQLite opens a file by name, and with it a journal or a write-ahead log that lies beside it. Where the system gives no
`native_path`, as for a limited key or a file that a dry run has changed, SQLite gets a private copy of all these.
"""

from __future__ import annotations

import os
import signal
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from esther.effects import file_io, text_decoding
from esther.effects.context import Context, reporting
from esther.formats.sqlite.database import Database
from esther.system import files, scratch
from famke.signals import handlers
from store.model.values import Raised, failure

_JOURNAL, _LOG, _LOG_INDEX = "-journal", "-wal", "-shm"
_CHANGED = "another program changed it while it was being read\ntry again"
_Stamp = tuple[int, int, int, int]


def _stamp(context: Context, path: str) -> _Stamp | None:
    """Return which file this is, and then what shows a change to it."""
    status = files.status_if_any(context.system, path)
    return status and (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


class Reader:
    """A database that is open for reading. It is among the scope's sources, so that a writer can find it."""

    def __init__(self, database: Database, path: str, stamp: _Stamp | None, *, has_log: bool) -> None:
        self.database, self.stamp, self.is_open = database, stamp, True
        self.read_ahead: Callable[[], None] = lambda: None
        """Takes what is still to be read out of the database, so that it can be closed."""
        self._path, self._locker = path, os.getpid() if has_log else None

    def stop(self) -> None:
        self.is_open = False
        self.database.close()

    def check_unchanged(self) -> None:
        """No lock is held on an immutable file, nor by a fork, nor once the process has closed the file elsewhere.

        Under a write-ahead log, the file may change without harm.
        """
        if self.stamp and self._locker != os.getpid():
            now = _stamp(self.database.context, self._path)
            if now and now[:2] == self.stamp[:2] and now != self.stamp:
                raise failure("io", f"{self.database.name}: {_CHANGED}")


@contextmanager
def reading(context: Context, path: str) -> Iterator[Reader]:
    with reporting("read", path):
        real = _regular_file(context, path)
        reader = _in_place(context, path, real) or Reader(_copy_to_read(context, path, real), real, None, has_log=False)
    with closing(reader.database):
        reader.database.forbid_changes()
        try:
            yield reader
        finally:
            reader.is_open = False


def _regular_file(context: Context, path: str) -> str:
    if not stat.S_ISREG(mode := context.system.files.stat(path).st_mode):
        raise OSError("Is a directory" if stat.S_ISDIR(mode) else "A database must be a regular file")
    return context.system.files.real_path(path)


def _uses_log(context: Context, real: str) -> bool:
    with files.opened(context.system, real, os.O_RDONLY | os.O_NONBLOCK) as descriptor:
        return context.system.files.read(descriptor, 20)[18:] == b"\2\2"


def _in_place(context: Context, path: str, real: str) -> Reader | None:
    """Reading leaves no file behind, and neither rolls back nor folds in what a crash has left."""
    system = context.system
    if text_decoding.is_packed(b"", path) or (native := system.files.native_path(real, to_write=False)) is None:
        return None
    mode, has_log = "mode=ro", _stamp(context, real + _LOG) is not None
    if has_log and not _stamp(context, real + _LOG_INDEX):
        return None
    if not has_log and _uses_log(context, real):
        # SQLite makes a log in order to read, and only a connection that may write takes that away again.
        is_writable = all(system.files.access(each, os.W_OK) for each in (real, os.path.dirname(real)))
        has_log = is_writable and system.files.native_path(real, to_write=True) is not None
        mode = "mode=rw" if has_log else "immutable=1"
    with ExitStack() as on_failure:
        database = on_failure.enter_context(closing(Database(context, path, native, mode)))
        try:
            database.control("BEGIN")  # All that is read is of one moment.
            database.all("PRAGMA schema_version")
        except Raised as error:
            if getattr(error.__cause__, "sqlite_errorname", "").startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
                return None
            raise
        reader = Reader(database, real, _stamp(context, real), has_log=has_log)
        on_failure.pop_all()
    return reader


@contextmanager
def _private_copy(context: Context, path: str, real: str) -> Iterator[str]:
    """Give the name of a copy in which the journal has been rolled back, or the log folded in."""
    side = real + (_LOG if _uses_log(context, real) else _JOURNAL)
    parts = [real, side] if side.endswith(_LOG) or files.is_allowed(context.system, "look", side) else [real]
    with scratch.private_folder() as folder:
        copy, stamps = os.path.join(folder, "copy"), [_stamp(context, part) for part in parts]
        for part, stamp in zip(parts, stamps, strict=True):
            if stamp:
                with file_io.reading(context, part) as chunks:
                    unpacked = text_decoding.unpacked(chunks, path) if part == real else chunks
                    scratch.fill(copy + part.removeprefix(real), unpacked)
        if stamps != [_stamp(context, part) for part in parts]:
            raise failure("io", f"{path}: {_CHANGED}")
        with closing(Database(context, path, copy, "mode=rw")) as database:
            database.all("PRAGMA schema_version")
        yield copy


def _copy_to_read(context: Context, path: str, real: str) -> Database:
    """The copy loses its name at once, so nothing can leave it behind."""
    with _private_copy(context, path, real) as copy:
        return Database(context, path, copy, "immutable=1")


def readers_of(context: Context, path: str) -> list[Reader]:
    """Return the tables and queries that are being read from this file."""
    real = context.system.files.real_path(path)
    return [each for each in context.sources if isinstance(each, Reader) and each.is_open and each._path == real]


@contextmanager
def changing(context: Context, path: str) -> Iterator[Database]:
    """Give a database in a transaction, which is committed if the block succeeds. A missing file is made."""
    system = context.system
    with reporting("write", path), ExitStack() as stack:
        if not files.is_allowed(system, "look", path):
            system.guard.require("write", files.absolute(system, path))
        is_new = _stamp(context, path) is None
        real = system.files.real_path(path) if is_new else _regular_file(context, path)
        for reader in readers_of(context, path):
            reader.read_ahead()
            reader.stop()
        native = None if text_decoding.is_packed(b"", path) else system.files.native_path(real, to_write=True)
        if native is None:
            native = stack.enter_context(_replacing(context, path, real, is_new=is_new))
        else:
            if is_new:
                stack.enter_context(_removed_if_empty(context, real))
            system.files.close(system.files.open(path, os.O_RDWR | os.O_CREAT))
        stack.enter_context(handlers.blocked(signal.SIGTSTP))  # Ctrl-Z forks, and a fork has no lock.
        database = stack.enter_context(closing(Database(context, path, native, "mode=rwc")))
        database.control("PRAGMA foreign_keys = OFF")  # Some builds have it on, and replacing rows would cascade.
        database.control("BEGIN EXCLUSIVE")
        yield database
        database.control("COMMIT")


@contextmanager
def _removed_if_empty(context: Context, real: str) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(OSError):
            if not context.system.files.stat(real).st_size:
                context.system.files.unlink(real)
        raise


@contextmanager
def _replacing(context: Context, path: str, real: str, *, is_new: bool) -> Iterator[str]:
    """Give a copy that then replaces the file. Others who had the file open would lose what they write."""
    system = context.system
    with ExitStack() as stack:
        if is_new:
            scratch.fill(copy := os.path.join(stack.enter_context(scratch.private_folder()), "copy"), [])
        else:
            system.guard.require("all", "change a SQLite database that is there already")
            copy = stack.enter_context(_private_copy(context, path, real))
        yield copy
        file_io.write_all(context, path, text_decoding.packed(scratch.contents(copy), path))
    for side in (real + _JOURNAL, real + _LOG, real + _LOG_INDEX):
        if files.is_allowed(system, "write", side) and _stamp(context, side):
            system.files.unlink(side)
