"""Whether the time to define, compile and run lines is linear in their size, for inputs of several shapes.

Arguments choose shapes by name. A figure is the processor time of a part of a large input over that of a small one's.
"""

import os
import sys
import tempfile
import time

from measure import report, silenced

from esther.shell import start
from esther.system import limits

FACTOR = 4


def chain(size: int) -> list[str]:
    """Each line is saved before the next is read, as from a pipe."""
    return [f"f0 x = x + {size}", *[f"f{n + 1} x = f{n} x + 1" for n in range(size)], f"f{size} 1"]


def local(size: int, each: str) -> list[str]:
    locals_ = "".join([f"    x{n} = x + {n}\n    {each.format(n, n + 1, n + 2)}\n" for n in range(size)])
    return [f"f x = g{size + 1} x\nwhere\n    g0 y = y\n    g1 y = y + 1\n{locals_}", "f 1"]


def where(size: int) -> list[str]:
    return local(size, "g{2} y = g{1} y + x{0}")


def branching(size: int) -> list[str]:
    return local(size, "g{2} y = if (y > x{0}) (g{0} y) (g{1} y) + 1")


def recursive(size: int) -> list[str]:
    each = "".join(
        [f"    x{n} = x + {n}\n    g{n} y = if (y < 0) x{n} (g{(n + 1) % size} (y - 1))\n" for n in range(size)]
    )
    return [f"f x = g0 {size}\nwhere\n{each}", "f 1"]


def partials(size: int) -> list[str]:
    each = "".join([f"    g{n + 1} = pick g{n} g{n}\n" for n in range(size)])
    return [f"pick f g y = if (y > 0) (f y) (g y)\nf x = g{size} x\nwhere\n    g0 = (+) x\n{each}", "f 1"]


def clauses(size: int) -> list[str]:
    return ["".join([f"f {n} {n % 7} = {n}\n" for n in range(size)]) + "f _ _ = 0", "f 1 2"]


def appends(size: int) -> list[str]:
    return [f'size (foldl (+++) "" [toString n \\\\ n <- [{size} .. {2 * size}]])']


def accumulator(size: int) -> list[str]:
    return [f'size (foldl (\\text n -> text +++ "line " +++ toString n +++ "\\n") "" [{size} .. {2 * size}])']


def digits(size: int) -> list[str]:
    return [f"size (toString (shiftLeft 1 {size} - 1))"]


SIZES = {
    chain: 300, where: 200, branching: 200, recursive: 200, partials: 200, clauses: 500,
    appends: 100_000, accumulator: 100_000, digits: 2_000_000,
}  # fmt: skip


def run(lines: list[str]) -> float:
    session = start.open_session()
    began = time.thread_time()
    with silenced():
        for line in lines:
            session.run_line(line)
    return time.thread_time() - began


def main(arguments: list[str]) -> int:
    shapes = {shape.__name__: shape for shape in SIZES}
    if unknown := [word for word in arguments if word not in shapes]:
        sys.exit(f"{unknown[0]} is none of: {', '.join(shapes)}")
    verdicts = []
    with tempfile.TemporaryDirectory() as folder, limits.room():
        os.environ["ESTHER_HOME"] = folder
        run(["1"])
        for name in arguments or shapes:
            size = SIZES[shapes[name]]
            small, large = (run(shapes[name](each)) for each in (size, FACTOR * size))
            what, detail = f"{name}, a part of {FACTOR * size:,} / of {size:,}", f"{large:.2f} s, {small:.2f} s"
            verdicts.append(report(what, large / FACTOR / small, 1.5, "times", detail))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
