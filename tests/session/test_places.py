"""A reported place is true, whatever the optimiser did. tests/transcripts/places.txt shows the wording."""

import re
import shutil
from pathlib import Path

from support.random_programs.programs import Author
from support.shells import Shell

TESTS = Path(__file__).parents[1]


def test_an_abort_is_placed_where_it_stands(home):
    """Each `abort` of a random program has a number of its own."""
    shell, placed = Shell(), 0
    shell((TESTS / "compiler" / "optimiser" / "prelude.est").read_text())
    for seed in range(12):
        program = Author(seed).program()
        for definition in program.definitions:
            shell.run(str(definition))
        for line in program.lines:
            if "abort" not in str(line) or shell.run(f"probe = {line}").status:
                continue
            if found := re.search(r"\*\*\* (\d+) \*\*\*\n  in `(\w+)`, at (\d+):(\d+)", shell.run("probe").err):
                source = shell.session.workspace.store.home.get(found[2]).source
                text = source.split("\n")[int(found[3]) - 1][int(found[4]) - 1 :]
                assert text.startswith(f'abort "{found[1]}"'), f"seed {seed}: {found[0]}\n{source}"
                placed += 1
    shell.session.workspace.close()
    assert placed >= 3


def test_a_name_of_format_1_is_shown_with_its_line(tmp_path, monkeypatch):
    shutil.copytree(TESTS / "fixtures" / "store-v1" / "store", tmp_path / "old")
    monkeypatch.setenv("ESTHER_HOME", str(tmp_path / "old"))
    assert re.search(r"\n  in `sieve`.*: sieve l = case l of", Shell().run("length (sieve [2, 3])").err)
