"""The benchmarks' programs agree with their Python twins, at sizes that take no time, and the page with its list."""

import runpy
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


def test_the_page_has_the_rows_that_are_written_to_it():
    page = runpy.run_path(str(PROGRAMS.parent / "page.py"))
    text = (PROGRAMS.parents[1] / "docs" / "performance.md").read_text()
    before, _, rest = text.partition(page["HEADING"])
    for part in page["PARTS"]:
        figures = [page["Figure"](what, 2.5, 2, "times", "d") for what in [*part.rows, "only a check"]]
        text = page["updated"](text, part.suite, figures)
    rows = [f"| {label} | 2.50 | 2, **missed** | d |\n" for part in page["PARTS"] for label in part.rows.values()]
    assert text == before + page["HEADING"] + "".join(rows) + rest[rest.index("\n\n") + 1 :]
