"""Local functions that capture many variables: their code stays linear in size, and computes the same."""

import pytest
from support.shells import esther

SHAPES = {
    "chain": ("g{1} y = g{0} y + x{0}", lambda size: 1 + sum(range(1, size + 1))),
    "loops": ("g{1} y = if (y > 0) (g{1} (y - 1)) (g{0} 1 + x{0})", lambda size: 1 + sum(range(1, size + 1))),
    "partial": ("g{1} = pick g{0} g{0}", lambda _: 1),
    "recursive": ("g{1} y = if (y > {size}) (g{size} 1) (g{0} y + x{0})", lambda size: 1 + sum(range(1, size + 1))),
}


def line(each, size):
    locals_ = "".join(f"    x{n} = x + {n}\n    {each.format(n, n + 1, size=size)}\n" for n in range(size))
    return f'g{size} x\nwhere\n    x = size "a"\n    g0 y = y * x\n    pick f g y = if (y > 0) (f y) (g y)\n{locals_}'


@pytest.mark.parametrize("name", SHAPES)
def test_twice_the_functions_make_about_twice_the_code(home, name):
    each, expected = SHAPES[name]
    small, large = (esther("--dump", "lifted", "-c", line(each, size)).out.count("x") for size in (100, 200))
    assert 0 < large < 2.5 * small
    for options in [], ["--no-optimise"]:
        assert esther(*options, "-c", line(each, 60)).out == f"{expected(60)} :: Int\n"
