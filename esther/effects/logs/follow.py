"""`follow`. Under `watchAll` it starts at a bookmark, and keeps that up to date."""

from __future__ import annotations

import stat
import time
from contextlib import closing

from esther.effects import streams
from esther.effects.context import Context, reporting
from esther.effects.file_io import line_source
from esther.effects.logs.bookmarks import Bookmark, Bookmarks
from esther.effects.logs.log import Log
from esther.effects.logs.rotation import Folder
from esther.system import files
from esther.system.interface import STDERR
from store.model.notation import quote
from store.model.values import Value, failure

_PAUSE_SECONDS = 0.05
_TURN_SECONDS = 0.01


def follow(context: Context, from_start: bool, path: str) -> Value:
    with reporting("follow", path):
        status = files.status_if_any(context.system, path)
    if status is None and path:
        files.write_text(context.system, STDERR, f"warning: waiting for {quote(path)} to appear\n")
    elif status is None or not stat.S_ISREG(status.st_mode):
        return streams.stream(context, _counted(context, line_source(context, path)), is_live=True)
    return streams.stream(context, _counted(context, _new_lines(context, path, from_start)), is_live=True)


def _counted(context: Context, batches: streams.Batches) -> streams.Batches:
    context.shell.followed += 1
    try:
        yield from batches
    finally:
        context.shell.followed -= 1


def _new_lines(context: Context, path: str, from_start: bool) -> streams.Batches:
    with reporting("follow", path), closing(Log(context.system, files.absolute(context.system, path))) as log:
        if context.bookmarks is not None:
            yield from _bookmarked_lines(context, context.bookmarks, log, from_start)
        log.start(from_start)
        yield ()
        while True:
            yield from (block.lines() for block in log.new_blocks())
            context.waiter.sleep(_PAUSE_SECONDS)


def _bookmarked_lines(context: Context, bookmarks: Bookmarks, log: Log, from_start: bool) -> streams.Batches:
    """Lines go one at a time, so the bookmark is after the last one that was asked for.

    It pauses only when the next is asked for, so all that the action makes of a line is reported together.
    """

    def bookmark() -> Bookmark:
        current = log.current.position if log.current else None
        return Bookmark(current, tuple([each.position for each in log.formers]), rotated)

    key, folder, due = bookmarks.new_key(log.path), Folder(context.system, log.path), 0.0
    if saved := bookmarks.saved.get(key):
        log.current, log.formers = folder.resume(saved)
    if log.current is None:
        log.start(from_start or saved is not None)
    rotated = saved.rotated if saved and not folder.has_gap else folder.last_rotated()
    bookmarks.followed[key], bookmarks.saved[key] = bookmark, bookmark()
    if folder.has_gap:
        bookmarks.followed.clear()  # No line is to blame, so other logs keep their bookmarks.
        cause = "it was truncated, or rotated to a file that cannot be found or read"
        raise failure("io", f"Lines of {quote(log.path)} may be missing: while it was not followed, {cause}")
    yield ()
    while True:
        for block in log.new_blocks():
            for line in block.counted_lines():
                yield (line,)
                if time.monotonic() >= due:
                    context.waiter.pause([], 0.0)
                    due = time.monotonic() + _TURN_SECONDS
            if block.is_last:  # An action may give nothing for weeks, and the file of its bookmark be long gone.
                rotated = Folder(context.system, log.path).last_rotated()
                bookmarks.saved[key] = bookmark()
        context.waiter.sleep(_PAUSE_SECONDS)
