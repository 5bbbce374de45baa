"""A redefinition and its users are one step: when killed, beside other shells, and in any order of edits."""

import os
import random
import shutil
import signal
from functools import partial
from pathlib import Path

import pytest
from support.shells import Shell
from support.storage import fork, killed_at, store_command, wait

from store.names import journal
from store.names.directory import Store

STATE = "(slug 1, noteFile 1, todo, 1 <+> 1)"
OLD, NEW = "(2,20,30,3) :: (Int, Int, Int, Int)", "(3,30,40,4) :: (Int, Int, Int, Int)"


def states_after_kills(home, task):
    """Kill the task at every fourth call that touches a file, and last not at all. Give what a new shell sees."""
    parts = [home / "home", home / "history"]
    for part in parts:
        shutil.copytree(part, Path("before", part.name))
    for moment in range(0, 1000, 4):
        for part in parts:
            shutil.rmtree(part)
            shutil.copytree(Path("before", part.name), part)
        status = wait(fork(killed_at(moment, task, after=Store.writing.__wrapped__.__code__)))
        assert status in (0, -signal.SIGKILL)
        yield journal.is_pending(str(home)), Shell().run(STATE)
        if status == 0:
            return


@pytest.mark.parametrize("is_undo", [False, True], ids=["redefinition", "undo"])
def test_kill_9_leaves_all_old_or_all_new(home, shell, is_undo):
    shell("slug n = n + 1; noteFile n = slug n * 10; todo = noteFile 2; (<+>) a b = slug a + b")
    redefine = partial(shell, "slug n = n + 2")
    if is_undo:
        redefine()
    states = list(states_after_kills(home, partial(store_command, "undo", "todo") if is_undo else redefine))
    before, after = (NEW, OLD) if is_undo else (OLD, NEW)
    seen = {(was_pending, outcome.out.strip(), outcome.err) for was_pending, outcome in states}
    assert seen == {(False, before, ""), (True, after, ""), (False, after, "")}
    assert store_command("check").status == 0


def test_a_reader_never_sees_half_a_step_and_no_new_user_is_missed(home, shell):
    shell("rate = 0; scaled = rate * 2")

    def redefine():
        own = Shell()
        for value in range(1, 16):
            own(f"rate = {value}")

    def add_users():
        own = Shell()
        for number in range(15):
            own(f"user{number} = scaled + {number}")

    writers = {fork(redefine), fork(add_users)}
    while writers:
        assert shell.run("scaled == rate * 2") == ("True :: Bool\n", "", 0)
        for writer in list(writers):
            ended, status = os.waitpid(writer, os.WNOHANG)
            assert status == 0
            writers.discard(ended)
    total = shell.run(" + ".join([f"user{number}" for number in range(15)]))
    assert total == (f"{15 * 30 + sum(range(15))} :: Int\n", "", 0)


@pytest.mark.parametrize("seed", range(3))
def test_saved_names_always_mean_what_their_sources_say(home, shell, seed):
    """Each name is a number plus some earlier names. An undo of the last edit gives back the whole state before it."""
    chance, sources, earlier = random.Random(seed), {}, []

    def value(number):
        constant, used = sources[number]
        return constant + sum(map(value, used))

    for step in range(1, 25):
        if earlier and chance.random() < 0.3:
            number, sources = earlier.pop()
            assert store_command("undo", f"n{number}").status == 0
        else:
            number = chance.randrange(min(len(sources) + 1, 6))
            earlier = [*earlier, (number, dict(sources))] if number in sources else []
            sources[number] = step * 100, chance.sample(range(number), min(number, 2))
            shell(f"n{number} = " + " + ".join([str(step * 100), *[f"n{used}" for used in sources[number][1]]]))
        names, expected = ",".join([f"n{each}" for each in sources]), ",".join([str(value(each)) for each in sources])
        assert shell.run(f"[{names}]") == (f"[{expected}] :: [Int]\n", "", 0)


@pytest.mark.parametrize(
    "harm", [Path.unlink, lambda path: path.write_bytes(b"\xff"), lambda path: path.write_bytes(b"")]
)
def test_users_are_found_without_the_index(home, shell, harm):
    shell("rate = 1; scaled = rate * 2")
    harm(*(home / "cache").glob("users-*"))
    shell("rate = 2")
    assert shell.run("scaled") == ("4 :: Int\n", "", 0)
