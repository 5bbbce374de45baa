"""The time that Tab takes in a store of 10,000 names, of 1,000 different types. `--each` lists the lines.

A prompt reads the names' types while it is idle, and leaves them in the store's cache. Each line is completed after
that, then in a new shell that has had such a pause, and in one that has had none. With no cache either, a Tab that
ranks all names takes as long as the first pause.
"""

import os
import statistics
import sys
import tempfile
import time

from measure import report, silenced

from esther.session.session import Session
from esther.shell import start
from esther.shell.completion import complete, preparation
from esther.system import limits

NAMES, TYPES, ROUNDS, TARGET = 10_000, 1_000, 7, 50
SHAPES = (
    "{{f{0} = 1}}",
    '\\r -> r.f{0} +++ "s"',
    "\\n -> [{{f{0} = n + 1}}]",
    '\\xs -> (size (hd xs +++ ""), {{f{0} = 1}})',
)
LINES = (
    "name12",
    "(na",
    "1 + name12",
    "1 + ",
    '["a"] |> ',
    'ls "." |> map na',
    'ls "." |> filter (\\f -> f.',
    'open "sales.csv" |> map .',
    'readFile "s',
    'help "na',
)


def fill(session: Session) -> None:
    """The files of one type are copies, as any name's file may be."""
    session.run_line("\n".join(f"name{n} = {SHAPES[n % len(SHAPES)].format(n)}" for n in range(TYPES)))
    folder = session.workspace.store.home.path
    for number in range(TYPES, NAMES):
        with open(f"{folder}/name{number % TYPES}", "rb") as old, open(f"{folder}/name{number}", "wb") as new:
            new.write(old.read())


def milliseconds(session: Session, line: str) -> float:
    began = time.thread_time()
    found = complete(session, line, len(line))
    assert found, line
    return (time.thread_time() - began) * 1e3


def prepared(session: Session) -> Session:
    for _ in preparation(session):
        pass
    return session


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, silenced():
        os.environ["ESTHER_HOME"] = os.path.join(folder, "store")
        os.chdir(folder)
        with open("sales.csv", "w") as file:
            file.write("region,amount\nnorth,500\n")
        session = start.open_session()
        with limits.room():
            fill(session)
        began = time.thread_time()
        prepared(session)
        pause = (time.thread_time() - began) * 1e3
        warm = [statistics.median(milliseconds(session, line) for _ in range(ROUNDS)) for line in LINES]
        first = [milliseconds(prepared(start.open_session()), line) for line in LINES]
        hasty = [milliseconds(start.open_session(), line) for line in LINES]
    for line, *times in zip(LINES, warm, first, hasty, strict=True) if "--each" in sys.argv else ():
        print("{:6.1f} ms, at first {:6.1f}, with no pause {:6.1f} ".format(*times), line)
    results = [
        report(f"the slowest of {len(LINES)} lines, {NAMES:,} names", max(warm), TARGET, "ms", middle(warm)),
        report("the slowest as a shell's first Tab", max(first), None, "ms", middle(first)),
        report("the same with no pause before it", max(hasty), None, "ms", middle(hasty)),
        report("the pause in which types are first read", pause, None, "ms"),
    ]
    return 0 if all(results) else 1


def middle(times: list[float]) -> str:
    return f"median {statistics.median(times):.0f} ms"


if __name__ == "__main__":
    sys.exit(main())
