"""Whether the time to check a script is linear in its length, for scripts of several shapes.

Arguments choose shapes by name. A figure is the processor time of a line of a long script over that of a short one's.
"""

import os
import sys
import tempfile
import time

from measure import report

from esther.compiler.diagnostics.source import Source
from esther.shell import start
from esther.system import limits

SHORT, LONG = 1_000, 10_000


def functions(lines: int) -> str:
    each = "f{0} :: Int [Int] -> Int\nf{0} n [] = n\nf{0} n [x:xs]\n    | x > {0} = f{0} (n + x) xs\n    = length xs\n"
    return "".join(each.format(n) for n in range(lines // 5))


def chain(lines: int) -> str:
    return "".join(f"f{n} x = f{n + 1} (x + {n})\n" for n in range(lines)) + f"f{lines} x = x\n"


def do(lines: int) -> str:
    each = '    x{1} <- pure (x{0} + 1)\n    println $"step {{x{1}}}"\n'
    return "Start = do\n    x0 <- getPid\n" + "".join(each.format(n, n + 1) for n in range(lines // 2))


def statements(lines: int) -> str:
    """Each has a literal, a container or a monad that stays undecided to the end."""
    each = (
        "    println (toString ({0} + 1))\n    let x{0} = {0}\n    pure x{0} |> toString |> println\n"
        "    mapM_ (\\n -> println (toString (n * 2))) [1..{0}]\n    println (toString (length (repeatn x{0} 1)))\n"
    )
    return "Start = do\n" + "".join(each.format(n) for n in range(lines // 5))


def where(lines: int) -> str:
    each = "    f{1} y = f{0} y + x{0}\n    x{1} = f{1} x0\n"
    locals_ = "".join(each.format(n, n + 1) for n in range(lines // 2))
    return f"f x0 = x{lines // 2}\nwhere\n    f0 y = y + 1\n{locals_}"


def instances(lines: int) -> str:
    each = (
        ":: T{0} a = A{0} a | B{0} (T{0} a) Int\ninstance Sized (T{0} a) where\n    sizeOf (A{0} _) = 1\n"
        "    sizeOf (B{0} rest n) = sizeOf rest + n\nf{0} n = if (A{0} n == A{0} 0) 0 (sizeOf (B{0} (A{0} n) 1))\n"
    )
    return "class Sized a where sizeOf :: a -> Int\n" + "".join(each.format(n) for n in range(lines // 5))


def group(lines: int) -> str:
    return "".join(f"f{n} x = if (x < {n}) x (f{(n + 1) % lines} (x - 1))\n" for n in range(lines))


def clauses(lines: int) -> str:
    return "".join(f'name {n} = "number {n}"\n' for n in range(lines))


def constructors(lines: int) -> str:
    cases = range(lines // 2)
    return ":: T = C\n" + "".join(f"    | C{n} Int\n" for n in cases) + "".join(f"f (C{n} x) = x\n" for n in cases)


def table(lines: int) -> str:
    return "rows = [\n" + ",\n".join(f'    {{id = {n}, name = "n{n}", score = {n}.5}}' for n in range(lines)) + "]\n"


def pipeline(lines: int) -> str:
    return "Start = [1..10]\n" + "".join(f"    |> map (\\x -> x + {n})\n" for n in range(lines))


def guards(lines: int) -> str:
    return "f x\n" + "".join(f"    # x = x + {n}\n    | x < 0 = {n}\n" for n in range(lines // 2)) + "    = x\n"


SHAPES = functions, chain, do, statements, where, instances, group, clauses, constructors, table, pipeline, guards


def check(text: str) -> float:
    session = start.open_session()
    began = time.thread_time()
    session.run_script(Source(text), is_checked_only=True)
    return time.thread_time() - began


def main(arguments: list[str]) -> int:
    shapes = {shape.__name__: shape for shape in SHAPES}
    if unknown := [word for word in arguments if word not in shapes]:
        sys.exit(f"{unknown[0]} is none of: {', '.join(shapes)}")
    verdicts = []
    with tempfile.TemporaryDirectory() as folder, limits.room():
        os.environ["ESTHER_HOME"] = folder
        check("Start = 1")
        for name in arguments or shapes:
            short, long = (min(check(shapes[name](lines)) for _ in range(2)) for lines in (SHORT, LONG))
            growth, detail = long / LONG / (short / SHORT), f"{long:.2f} s, {short:.2f} s"
            verdicts.append(report(f"{name}, a line of {LONG:,} / of {SHORT:,}", growth, 1.5, "times", detail))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
