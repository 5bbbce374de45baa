"""`parMap` with real workers: what it gives, what it holds, and what becomes of its processes."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from support.processes import eventually, holdings, is_running
from support.shells import ESTHER, esther
from support.terminal import ENTER, Terminal, ctrl

from esther.compiler.core.optimiser import costs
from esther.remote.parallel import work
from esther.remote.parallel.cores import Cores
from famke.worker.process_tree import descendants

SPIN = "spin :: Int -> Int; spin n = if (n < 0) 0 (spin (n + 1))"


@pytest.fixture(autouse=True)
def two_workers(home, monkeypatch):
    """Even trivial functions go to them. `test_trivial_maps.py` has what happens otherwise."""
    os.environ["ESTHER_WORKERS"] = "2"
    monkeypatch.setattr(costs, "is_trivial", lambda *_: False)


@pytest.fixture
def chunks(monkeypatch):
    """The length of each chunk that is sent."""
    lengths, submit = [], Cores.submit
    monkeypatch.setattr(Cores, "submit", lambda *given: (lengths.append(len(given[2])), submit(*given))[1])
    return lengths


def in_workers(monkeypatch, before):
    """Have each worker call `before(items)` as it starts on a chunk."""
    map_into = work.map_into
    monkeypatch.setattr(work, "map_into", lambda *given: (before(given[3]), map_into(*given))[1])


@pytest.mark.parametrize(
    ("function", "items"),
    [
        ("inc", "[]"),
        ("(\\n -> n * n)", "[1..30000]"),
        ("(\\n -> {n, text = toString n, all = [1..n], half = Just (toReal n / 2.0)})", "[0..40]"),
        ("(\\n -> sum [1..if (n rem 500 == 0) 300000 n])", "[1..2000]"),
        ("(take 2)", "[[1..], repeat 7]"),
        ("fst", "[(1, 1 / 0), (2, 3)]"),
        ("(const 1)", "[1 / 0, 2]"),
        ("(\\f -> f 1)", "[(+) n \\\\ n <- [1..50]]"),
        ("(\\s -> s +++ s)", '[join "" (repeatn 300000 "é"), "b"]'),
    ],
)
def test_it_gives_what_map_gives(shell, function, items):
    assert shell(f"parMap {function} {items} |> \\ys -> ys == map {function} {items}") == "True :: Bool"


def test_functions_and_dynamics_come_back(shell):
    assert shell("parMap (\\n -> \\m -> n * m + 1) [1..3] |> map (\\f -> f 10)") == "[11,21,31] :: [Int]"
    assert shell("parMap (\\n -> dynamic n + 1) [1] |> map (\\(n :: Int) -> n)") == "[2] :: [Int]"


@pytest.mark.parametrize(
    ("function", "items"),
    [
        ("(\\n -> 10 / n)", "[2, 1, 0, 5]"),
        ("(\\n -> if (n > 2) (raise n) n)", "[1..]"),
        ("(\\n -> if (n == 1) (raise (sum [1..900000])) (raise n + 1))", "[1..9]"),
        ("inc", "[1, 2 : hd []]"),
        ("inc", "[1, 1 / 0]"),
    ],
)
def test_the_first_failure_is_reported_as_map_reports_it(shell, function, items):
    expected = shell.run(f"map {function} {items}")
    assert expected.status == 1
    assert shell.run(f"parMap {function} {items}")[1:] == expected[1:]


def test_a_failure_can_be_caught(shell):
    assert shell("catch (parMap (\\n -> if (n == 7) (raise n) n) [1..9]) (\\n -> pure [n + 1])") == "[8] :: [Int]"


def test_tiny_items_go_in_large_chunks_and_reading_ahead_is_bounded(shell, chunks):
    assert shell("[1..] |> parMap inc |> take 50000 |> last") == "50001 :: Int"
    assert max(chunks) > 100
    chunks.clear()
    shell(SPIN)
    outcome = shell.run("timeout 1.0 ([0..] |> parMap (\\n -> if (n == 0) (spin 0) n) |> hd)")
    assert ("Timed out" in outcome.err, len(chunks) <= 64) == (True, True)


def test_a_result_waits_neither_for_the_source_nor_for_later_items(shell):
    assert shell("$(sh -c 'echo a; exec sleep 300') |> parMap size |> take 1") == "[1] :: [Int]"
    shell(SPIN)
    assert shell("[1..] |> parMap (\\n -> if (n > 999) (spin 0) n) |> take 999 |> sum") == "499500 :: Int"


def test_a_worker_does_not_read_the_callers_source(shell):
    Path("lines").write_text("line\n" * 100_000)
    outcome = shell.run('readLines "lines" |> \\ls -> parMap (\\n -> ls !! n) [99999]')
    assert outcome.err.startswith("*** A worker cannot read from a source that is still open ***")
    assert shell('readLines "lines" |> \\ls -> parMap length [ls]') == "[100000] :: [Int]"


def test_the_number_of_workers_can_be_set(shell, monkeypatch):
    in_workers(monkeypatch, lambda _: Path(f"worker {os.getpid()}").touch())
    shell('setEnv "ESTHER_WORKERS" "1"')
    shell("parMap inc [1..5000] |> sum")
    assert len(os.listdir()) == 1
    for bad in "0", "two", "-1":
        shell(f'setEnv "ESTHER_WORKERS" "{bad}"')
        message = f'*** ESTHER_WORKERS must be a whole number from 1 up, but it is "{bad}" ***\n'
        assert shell.run("parMap inc [1]").err == message


def test_the_work_of_a_lost_worker_is_done_again(shell, monkeypatch):
    def die_once(items):
        with suppress(FileExistsError):
            if 700 in items:
                Path("died").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)

    in_workers(monkeypatch, die_once)
    assert shell("parMap inc [1..3000] |> \\ys -> ys == [2..3001]") == "True :: Bool"
    assert Path("died").exists()


def test_an_item_that_kills_every_worker_is_named(shell, monkeypatch):
    in_workers(monkeypatch, lambda items: 30 in items and os.kill(os.getpid(), signal.SIGKILL))
    outcome = shell.run("parMap id [1..99]")
    assert outcome.out == f"[{','.join(map(str, range(1, 30)))}\n"
    assert outcome.err.startswith("*** parMap lost 3 workers on item 30 ***")
    assert "Killed" in outcome.err


@pytest.mark.parametrize("line", ["parMap inc [1..] |> take 9", "parMap ((/) 1) [1, 0]", "parMap inc [1..9]"])
def test_no_process_or_descriptor_is_left(shell, line):
    shell("parMap inc [1]")
    before = holdings()
    shell.run(line)
    assert holdings() - before == set()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_caller(how):
    with subprocess.Popen([ESTHER, "-c", SPIN, "-c", "parMap spin [1..9]"], stdout=subprocess.DEVNULL) as caller:
        eventually(lambda: len(descendants(caller.pid)) == 2)
        workers = descendants(caller.pid)
        caller.send_signal(how)
    eventually(lambda: not any(map(is_running, workers)))


def test_dry_runs_jobs_and_hosts(shell, node):
    assert esther("--dry-run", "-c", "parMap id [2, 3]") == ("[2,3] :: [Int]\n", "", 0)
    assert esther("-c", "p <- parMap id [2, 3] &", "-c", "wait p").out.endswith("[2,3] :: [Int]\n")
    node("web1")
    assert shell('on "web1" (parMap id [2..]) |> take 2') == "[2,3] :: [Int]"


def test_progress_ctrl_z_and_ctrl_c_on_a_terminal():
    with Terminal(cwd="/") as terminal:
        terminal.enter(SPIN)
        terminal.send("parMap spin [-1, -1, 1, 1] |> sum" + ENTER)
        terminal.wait_for("2/4 items")
        terminal.send(ctrl("z"))
        terminal.wait_for("Stopped")
        terminal.wait_for_prompt()
        terminal.send("fg" + ENTER)
        family = lambda: [each for each in descendants(terminal.child.pid) if descendants(each)]  # noqa: E731
        terminal.wait_until(lambda: [len(descendants(job)) for job in family()] == [2])
        workers = descendants(family()[0])
        terminal.send(ctrl("c"))
        terminal.wait_until(lambda: not any(map(is_running, workers)))
        terminal.wait_for_prompt()
