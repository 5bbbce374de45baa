"""How fast language definitions run, what `import LTr` costs, and that a line without it pays nothing."""

import os
import resource
import sys
import tempfile
import time

from measure import ESTHER, report, seconds, silenced

from esther.shell import start
from esther.system import limits

LINE, IMPORT = ["-c", "40 + 2"], ["-c", "import LTr"]
TYPING = ["-c", 'typeIn stlcByValue "(abs (bool.) (b)(pair b b))"']
NOT = "(abs (bool.) (b)(if b (false.) (true.)))"


def nested(function: str, count: int, argument: str) -> str:
    return f"(app {function} " * count + argument + ")" * count


def numeral(count: int) -> str:
    return f"(abs (one.) (f)(abs (one.) (x){nested('f', count, 'x')}))"


def cost(home: str, *arguments: str) -> float:
    """The processor time of a whole process."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds([ESTHER, *arguments], os.environ | {"ESTHER_HOME": home})
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def running() -> list[bool]:
    session = start.open_session("value")

    def best(line: str) -> float:
        times = []
        for _ in range(4):
            with silenced():
                started = time.process_time()
                session.run_line(line)
                times.append(time.process_time() - started)
        return min(times[1:])

    # Both negate a boolean 500 times, in two steps each.
    wide = f"(app (app {numeral(5)} {nested(numeral(10), 2, NOT)}) (true.))"
    deep = nested(NOT, 500, "(true.)")
    with silenced():
        session.run_line("import LTr")
    small, big = best(f'evalIn stlcByValue "{wide}"'), best(f'evalIn (toBigStep stlcByValue) "{wide}"')
    return [
        report("1,000 small steps", small, 0.5, "s"),
        report("the same in big steps / in small ones", big / small, None, "times", f"{big:.2f} s"),
        report("1,000 steps, 500 contexts deep", best(f'evalIn stlcByValue "{deep}"'), 1, "s", "with reading the term"),
        report("100 random terms of depth 3", best("take 100 (termsIn stlcByValue 3 1)"), None, "s"),
    ]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, limits.room():
        never, used = (os.path.join(folder, name) for name in ("never", "used"))
        os.environ["ESTHER_HOME"] = used
        cost(never, *LINE)
        cost(used, *LINE)
        install, first = cost(used, *IMPORT), cost(used, *IMPORT, *TYPING)
        lines = [[never, *LINE], [used, *LINE], [used, *IMPORT, *LINE], [used, *IMPORT, *TYPING]]
        rounds = [[cost(*line) for line in lines] for _ in range(10)]
        without, beside, imported, typing = map(min, zip(*rounds, strict=True))
        results = [
            report("a line, LTr installed / never imported", beside / without, 1.1, "times", f"{without * 1e3:.0f} ms"),
            report("a line after import LTr / without", imported / without, 2, "times", f"{imported * 1e3:.0f} ms"),
            report("first import LTr, installing it", install, None, "s"),
            report("a line with typeIn", typing, 1, "s", f"{first:.1f} s the first time, which compiles"),
            *running(),
        ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
