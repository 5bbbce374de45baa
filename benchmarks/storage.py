"""How fast the store is, as ratios to a peer that is measured in the same run.

    bin/bench storage [records] [verifying] [scaling] [names]

Each time is the best of several runs that alternate with the peer's. The exit status is 1 if a target is missed.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

from measure import report, silenced

from esther.compiler.diagnostics.source import Source
from esther.effects import dynamic_io
from esther.session.check import check_expression
from esther.session.saving.publish import publish
from esther.shell import start
from esther.system import limits
from store.encoding import codec
from store.encoding.entries import Entry, ValueName
from store.model import values
from store.model.values import Dynamic

RECORDS, RUNS = 100_000, 7
ROWS = {
    "flat": ('{id = n, name = "user" +++ toString n, score = toReal n / 8.0}', lambda n: (n, f"user{n}", n / 8)),
    "with a Maybe": (
        '{id = n, name = "user" +++ toString n, score = if (n rem 3 == 0) Nothing (Just (toReal n / 8.0))}',
        lambda n: (n, f"user{n}", None if n % 3 == 0 else (n / 8,)),
    ),
    "nested": (
        '{id = n, name = "user" +++ toString n, place = {x = n + 1, y = toReal n / 8.0}}',
        lambda n: (n, f"user{n}", (n + 1, n / 8)),
    ),
}
SHAPES = {
    **{f"records, {shape}": f"[{row} \\\\ n <- [1..50000]]" for shape, (row, _) in ROWS.items()},
    "lists of lists": "[[n..n + 3] \\\\ n <- [1..20000]]",
    "strings": "map toString [1..100000]",
    "a map": "fromList [(n, toString n) \\\\ n <- [1..20000]]",
}


def evaluated_rows(row, size):
    return evaluated(f"[{row} \\\\ n <- [1..{size}]]")


def evaluated(text):
    """Return a value just as evaluation leaves it, with an evaluated thunk wherever there was a lazy one."""
    session = start.open_session()
    (expr,) = session.workspace.parse(Source(text))
    meaning = check_expression(expr, session.scope()).code
    value = session.linker.unshared(meaning.ref)
    values.force_fully(value)
    return Dynamic(value, meaning.scheme)


def timed(task):
    """Return the seconds that a task takes. What it returns is freed afterwards, off the clock."""
    gc.collect()
    began = time.perf_counter()
    result = task()
    seconds = time.perf_counter() - began
    del result
    return seconds


def best(*tasks, runs=RUNS):
    return [min(times) for times in zip(*[[timed(task) for task in tasks] for _ in range(runs)], strict=True)]


def through_file(dynamic, path):
    """`save` and `load`, each in a shell of its own."""
    dynamic_io.write_dynamic(start.open_session().workspace.context, path, dynamic)
    return values.evaluated(dynamic_io.read_dynamic(start.open_session().workspace.context, path, trusted=False).value)


def through_name(dynamic, key):
    """`>> name`, which also keeps the version that it replaces, and a use of the name in another shell."""
    saver, loader = start.open_session(), start.open_session()
    entry = Entry(
        ValueName(dynamic.scheme, saver.linker.freeze(dynamic.value, dynamic.scheme)), source=str(time.time())
    )
    publish({key: entry}, saver)
    return values.evaluated(loader.linker.value(loader.workspace.store.home.get(key).meaning.ref))


def through_pickle(rows, path):
    with open(path, "wb") as file:
        pickle.dump(rows, file, pickle.HIGHEST_PROTOCOL)
        file.flush()
        os.fsync(file.fileno())
    with open(path, "rb") as file:
        return pickle.load(file)


def records(folder):
    """There is no target: pickle has only tuples to make, and no list cell or dict for each."""
    for shape, (row, as_tuple) in ROWS.items():
        dynamic, tuples = evaluated_rows(row, RECORDS), [as_tuple(n) for n in range(1, RECORDS + 1)]
        peer, *ours = best(
            lambda: through_pickle(tuples, f"{folder}/rows.pickle"),  # noqa: B023
            lambda: through_file(dynamic, f"{folder}/rows.dyn"),  # noqa: B023
            lambda: through_name(dynamic, "rows"),  # noqa: B023
        )
        for way, seconds in zip(("file", "name"), ours, strict=True):
            label, detail = f"{shape}, by {way} / pickle", f"{seconds * 1e3:.0f} ms / {peer * 1e3:.0f} ms"
            yield report(label, seconds / peer, None, "times", detail)


def verifying(_):
    """A map is a tree, which has no columns, so each of its nodes is checked on its own. It has no target."""
    for shape, text in SHAPES.items():
        dynamic, linker = evaluated(text), start.open_session().linker
        encoded = linker.encode(dynamic.value, dynamic.scheme)
        plain, verified = best(partial(codec.decode, encoded, linker), partial(linker.decode, encoded))
        detail = f"{verified * 1e3:.0f} ms / {plain * 1e3:.0f} ms"
        yield report(
            f"{shape}, verified / only decoded", verified / plain, None if shape == "a map" else 1.3, "times", detail
        )


def measure_size(size, folder):
    """In a process of its own: print the seconds of a round trip, pickle's, and the most bytes that it holds."""
    row, as_tuple = ROWS["flat"]
    dynamic, path = evaluated_rows(row, size), f"{folder}/sized"
    added = peak_added(lambda: through_file(dynamic, path))
    tuples = [as_tuple(n) for n in range(1, size + 1)]
    print(*best(lambda: through_file(dynamic, path), lambda: through_pickle(tuples, path), runs=3), added)


def peak_added(task):
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(folder):
    figures = {}
    for size in RECORDS, 3 * RECORDS, 10 * RECORDS:
        printed = subprocess.check_output([sys.executable, __file__, "--size", str(size), folder])
        figures[size] = [float(figure) / size for figure in printed.split()]
    (time_0, peer_0, memory_0), *larger = figures.values()
    for size, (seconds, peer, memory) in zip(list(figures)[1:], larger, strict=True):
        detail = f"{seconds * 1e6:.2f} us / {time_0 * 1e6:.2f} us; pickle's is {peer / peer_0:.2f}"
        yield report(f"time a record, {size:,} / {RECORDS:,}", seconds / time_0, 2, "times", detail)
        detail = f"{memory:.0f} bytes / {memory_0:.0f} bytes"
        yield report(f"memory a record, {size:,} / {RECORDS:,}", memory / memory_0, 1.5, "times", detail)


def names(folder):
    homes, sessions = [f"{folder}/names-{size}" for size in (10, 10_000)], []
    for home, size in zip(homes, (10, 10_000), strict=True):
        os.environ["ESTHER_HOME"] = home
        sessions.append(session := start.open_session())
        with silenced():
            session.run_line("name0 = 1")
        with open(f"{home}/home/name0", "rb") as file:
            data = file.read()
        for number in range(1, size):
            with open(f"{home}/home/name{number}", "wb") as file:
                file.write(data)
    line = "sum (map (\\x -> x + name3) [name1, name7])"
    command = [os.path.join(os.path.dirname(sys.executable), "esther"), "-c", line]
    ways = {
        "a line": [lambda each=each: each.run_line(line) for each in sessions],
        "a definition": [lambda each=each: each.run_line(f"saved = {time.time_ns()} + name1") for each in sessions],
        "esther -c": [
            lambda home=home: subprocess.check_call(command, env=os.environ | {"ESTHER_HOME": home}) for home in homes
        ],
    }
    for way, tasks in ways.items():
        with silenced():
            few, many = best(*tasks, runs=30)
        yield report(f"{way}, 10,000 names / 10", many / few, 1.2, "times", f"{many * 1e3:.1f} ms / {few * 1e3:.1f} ms")


def main(arguments):
    with limits.room():
        if arguments[:1] == ["--size"]:
            return measure_size(int(arguments[1]), arguments[2])
        parts = {part.__name__: part for part in (records, verifying, scaling, names)}
        with tempfile.TemporaryDirectory() as folder:
            os.environ["ESTHER_HOME"] = f"{folder}/store"
            verdicts = [is_met for name in arguments or parts for is_met in parts[name](folder)]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
