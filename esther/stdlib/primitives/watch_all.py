"""The two ends of `watchAll`. The host sends reports: each is some elements, and the bookmarks that go with them.

A report arrives whole or not at all, so an action that starts from the last one's bookmarks loses and repeats nothing.
The bookmarks are those of the last element, not of the last line read. So lines that had given nothing yet, such as
those of an open window, are read again.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing

from msgspec.structs import replace

from esther.effects import streams
from esther.effects.context import Context
from esther.effects.logs.bookmarks import Bookmarks
from esther.runtime.failures import CATCHABLE
from esther.runtime.library_types import ERR, OK
from esther.runtime.primitive import Lazy
from esther.stdlib.primitives.stream_operators import caught, elements
from esther.system.waiting import Strand
from store.model import values
from store.model.values import Value

_PAUSES = (1.0, 2.0, 5.0)
_TURN_SECONDS = 0.01
_LARGEST_REPORT = 1 << 16


@streams.source
def reports(context: Context, saved: str, watched: Lazy) -> streams.Batches:
    """Run an action, and report whenever it pauses. A line on which it fails is not read again."""
    bookmarks = Bookmarks(saved)
    arrived: list[Value] = []
    items, watched = elements(replace(context, bookmarks=bookmarks), watched), None

    def collect() -> None:
        """`follow` pauses between lines. Without it, a report grows as long as elements come quickly."""
        due = 0.0
        with closing(items):
            for count, item in enumerate(items):
                values.force_fully(item)
                arrived.append(item)
                bookmarks.save()
                is_due = not bookmarks.followed and (len(arrived) > count // 16 or time.monotonic() >= due)
                if is_due or len(arrived) >= _LARGEST_REPORT:
                    context.waiter.pause([], 0.0)
                    due = time.monotonic() + _TURN_SECONDS

    def pending_report() -> Iterator[list[Value]]:
        nonlocal saved
        if saved != (saved := bookmarks.text()) or arrived:
            batch, arrived[:] = values.make_list(arrived), []
            yield [values.make_tuple(saved, batch)]

    strand = Strand(context.waiter, collect)
    try:
        yield ()
        while not strand.is_done:
            awaited = strand.step()
            yield from pending_report()
            context.waiter.pause(*awaited)
    except CATCHABLE as error:
        if not values.passes_through(error):
            bookmarks.save()
            yield from pending_report()
        raise
    finally:
        strand.cancel()


@streams.source
def restarting(context: Context, attempt: Value) -> streams.Batches:
    """Give the elements of an attempt's reports. After a failure, the next attempt gets the last bookmarks."""
    saved, told, failures = "", None, 0
    yield ()
    while True:
        try:
            with closing(elements(replace(context, is_watching=True), values.call(attempt, (saved,)))) as arriving:
                for report in arriving:
                    values.force_fully(report)
                    _, latest, items = map(values.evaluated, values.evaluated(report))
                    told, failures, saved = None, failures if latest == saved else 0, latest
                    yield [(OK, item) for item in values.items_of(items)]
            return
        except CATCHABLE as exception:
            error = caught(context, exception)
        if told != (told := error.message):
            yield [(ERR, error)]
        context.waiter.sleep(_PAUSES[min(failures, len(_PAUSES) - 1)])
        failures += 1
