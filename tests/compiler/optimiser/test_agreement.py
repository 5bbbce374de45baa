"""The optimiser changes no result, effect or error. `ESTHER_TEST_SEEDS=1000-3000` tries other programs."""

from collections import Counter
from pathlib import Path

import pytest
from support.fuzzing import seeds
from support.random_programs.programs import Author
from support.random_programs.trials import REJECTED, comparable, smallest_report, trials
from support.shells import Shell
from support.verifying import seal_all_closures

from esther.system.limits import room

SEEDS = seeds(30)


@pytest.fixture
def shells(home):
    plain, optimised = Shell(optimise=False), Shell()
    plain(Path(__file__).with_name("prelude.est").read_text())
    yield plain, optimised
    plain.session.workspace.close()
    optimised.session.workspace.close()


def test_random_programs(shells):
    statuses, errors = Counter(), set()
    for seed in SEEDS:
        program = Author(seed).program()
        for text, expected, outcome in trials(program, *shells):
            assert expected.status != REJECTED and "Internal" not in expected.err, f"{seed}: {text}\n{expected.err}"
            if comparable(outcome) != comparable(expected):
                pytest.fail(f"seed {seed}: {expected} became {outcome}\n{smallest_report(program, *shells)}")
            statuses[expected.status] += 1
            errors.add(expected.err)
    for linker in [shell.session.linker for shell in shells]:
        with room():
            assert seal_all_closures(linker, list(linker.linked)) > 0
    if len(SEEDS) >= 30:
        assert statuses[0] > 0.5 * statuses.total() and statuses[1] > 0.15 * statuses.total()
        assert len(errors) > 20
