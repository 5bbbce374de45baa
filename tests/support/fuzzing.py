"""Seeded mutation of valid inputs, under caps on work and memory that a busy machine does not change.

`ESTHER_TEST_SEEDS=0-100000` gives each fuzzer other seeds, one input to a seed, and `bin/test -n0 -s` shows the counts.
"""

import os
import random
import signal
import sys
import tracemalloc
from collections import Counter
from contextlib import contextmanager

_EDGE_BYTES = b"\x00\x01\x7f\x80\x90\x91\x9f\xa0\xc0\xc1\xc2\xc3\xc6\xcb\xcf\xd3\xdb\xdd\xdf\xff"


def seeds(usual):
    """Return the seeds that the environment asks for, or else the first `usual`."""
    return range(*map(int, os.environ.get("ESTHER_TEST_SEEDS", f"0-{usual}").split("-")))


class OverCap(BaseException):
    """It is no `Exception`, so that the code under test does not take it for bad input."""


@contextmanager
def capped(calls=None, memory=None, cpu_seconds=20):
    """Fail a block that makes more calls than this, or holds more new bytes at once.

    Processor time is for loops that make no call, such as a regular expression's. Keep it generous.
    """
    made = 0

    def count(_frame, event, _argument):
        nonlocal made
        made += event in ("call", "c_call")
        if made > calls:
            raise OverCap(f"more than {calls} calls")

    def expire(*_):
        raise OverCap(f"more than {cpu_seconds} s of processor time")

    handler, profiler = signal.signal(signal.SIGPROF, expire), sys.getprofile()
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds, cpu_seconds)  # The collector may swallow one exception.
    if memory:
        tracemalloc.start()
    if calls:
        sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(profiler)
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        peak = tracemalloc.get_traced_memory()[1]
        if memory:
            tracemalloc.stop()
        if memory and peak > memory:
            raise OverCap(f"{peak} bytes of memory, which is more than {memory}")


def mutated(chance, sample, pieces=()):
    """Make a few edits to a text, bytes or a list. `pieces` are of the same type, and may be put in."""
    if not pieces and isinstance(sample, bytes):
        pieces = [bytes([chance.choice(_EDGE_BYTES)]), chance.randbytes(1), b"\xff" * 8]
    for _ in range(chance.choice((1, 1, 1, 2, 2, 4))):
        start, other = chance.randint(0, len(sample)), chance.randint(0, len(sample))
        end = start + chance.choice((1, 1, 1, 2, 4, 16))
        piece = chance.choice(pieces) if pieces else sample[other : other + 1]
        before, inside, after = sample[:start], sample[start:end], sample[end:]
        match chance.randrange(16):
            case 0 | 1 | 2 | 3 | 4:
                sample = before + piece + sample[start + len(piece) :]
            case 5 | 6 | 7 | 8:
                sample = before + piece + inside + after
            case 9 | 10:
                sample = before + after
            case 11 | 12:
                sample = before + sample[other : other + len(inside)] + after
            case 13:
                sample = before + inside * chance.choice((2, 3, 40)) + after
            case 14:
                sample = before + piece * chance.choice((2, 30, 300)) + inside + after
            case _:
                sample = before
    return sample


def reshaped(chance, tree, values):
    """Change one place in nested lists, tuples and dicts: to one of `values`, or by an edit of what is there."""
    if isinstance(tree, dict):
        pairs = reshaped(chance, list(tree.items()), values)
        try:
            return dict(pairs)
        except (TypeError, ValueError):
            return pairs
    if isinstance(tree, list | tuple) and tree and chance.random() < 0.85:
        place = chance.randrange(len(tree))
        return type(tree)([*tree[:place], reshaped(chance, tree[place], values), *tree[place + 1 :]])
    if isinstance(tree, list | tuple | bytes | str) and chance.random() < 0.6:
        return mutated(chance, tree)
    if type(tree) is int and abs(tree) < 1 << 62 and chance.random() < 0.5:
        return tree + chance.choice((-1, 1))
    return chance.choice(values)


def fuzz(name, usual, make, check, refusals, **caps):
    """Give `check` the input that `make(chance)` gives for each seed, and return the counts of the outcomes.

    `check` returns, perhaps with a word to count in place of "accepted", or raises one of `refusals`. Anything else is
    a fault, and so is passing `caps`, which are those of `capped`. Import and warm up what `check` needs beforehand.
    """
    counts, faults = Counter(), []
    for seed in seeds(usual):
        given = make(random.Random(seed))
        try:
            with capped(**caps):
                outcome = check(given) or "accepted"
        except refusals:
            outcome = "refused"
        except (Exception, OverCap) as error:
            outcome = "faults"
            error.add_note(f"ESTHER_TEST_SEEDS={seed}-{seed + 1} gives {given!r:.600}")
            if all(_origin(error) != _origin(known) for known in faults):
                faults.append(error)
        counts[outcome] += 1
    print(f"\n{name}: {counts.total()} inputs, {dict(sorted(counts.items()))}")
    if faults:
        raise BaseExceptionGroup(f"{name}: {counts['faults']} inputs showed a fault; one of each kind follows", faults)
    assert counts.total() < usual or len(counts) > 1, f"{name}: every input had the same outcome"
    return counts


def _origin(error):
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    return type(error), last.tb_frame.f_code, last.tb_lineno
