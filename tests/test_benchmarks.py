"""The benchmarks' programs agree with their Python twins, at sizes that take no time."""

import sys
from pathlib import Path

import pytest
from support.shells import command, esther

PROGRAMS = Path(__file__).parent.parent / "benchmarks" / "programs"
SMALL = {"nfib": 12, "stored": 12, "queens": 6}


@pytest.mark.parametrize("name", sorted(path.stem for path in PROGRAMS.glob("*.py")))
def test_a_program_prints_what_its_python_twin_does(home, name):
    size = str(SMALL.get(name, 300))
    for library in PROGRAMS.glob(f"{name}.lib.est"):
        assert esther("install", library).status == 0
    expected = command([sys.executable, PROGRAMS / f"{name}.py", size])
    assert expected.status == 0
    assert esther(PROGRAMS / f"{name}.est", size) == expected
