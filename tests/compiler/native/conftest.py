from collections import Counter

import pytest
from support.shells import Shell

from esther.compiler.native import tier
from esther.session.native_cache import NativeCache, llvm_version


@pytest.fixture(autouse=True)
def with_llvm():
    if not llvm_version():
        pytest.skip("the native tier needs llvmlite, on x86-64 Linux")


@pytest.fixture
def runs(monkeypatch):
    """Counts the calls of machine code that `returned` or `left`, and all their `steps`."""
    counts, load = Counter(), NativeCache.load

    def counting_load(*arguments, **options):
        def counting_call(values):
            steps, frame = call(values)
            counts.update({"returned" if steps > 0 else "left": 1, "steps": abs(steps)})
            return steps, frame

        return (call := load(*arguments, **options)) and counting_call

    monkeypatch.setattr(NativeCache, "load", counting_load)
    monkeypatch.setattr(tier, "SECONDS_UNTIL_HOT", 0)
    return counts


@pytest.fixture
def shells(home, runs):
    """Plain, optimised, and native from a function's second turn."""
    made = Shell(optimise=False), Shell(), Shell()
    made[1].session.linker.native_tier = None
    made[2].session.linker.turns_until_warm = 1
    yield made
    for each in made:
        each.session.workspace.close()
