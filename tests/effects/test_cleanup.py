"""Clean-up after a stop from outside: a signal, `cancel`, a time limit, or a caller that has gone."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import signal_sweep
from support.processes import eventually, is_running
from support.shells import ESTHER, command, esther

from famke.signals import handlers

STARTED = 'writeFile "up" "" >>| sleep 100'
WORK = f'withTempDir (\\dir -> finally ({STARTED}) (sleep 0.2 >>| writeFile "done" ""))'
AWAIT = "$(sh -c 'until [ -e up ]; do sleep 0.02; done')"


@pytest.fixture
def temporary(home, tmp_path):
    folder = tmp_path / "temporary"
    folder.mkdir()
    os.environ["TMPDIR"] = str(folder)
    return lambda: [each.name for each in folder.glob("esther-*")]


@contextmanager
def started(*lines, **options):
    arguments = [ESTHER, *[word for line in lines for word in ("-c", line)]]
    with subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            eventually(lambda: Path("up").exists() or process.poll() is not None)
            assert process.poll() is None, process.stderr.read()
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_runs_clean_up_and_then_ends_the_shell(temporary, number):
    with started(f'try ({WORK}) >>| writeFile "went on" ""') as process:
        assert temporary()
        process.send_signal(number)
        assert process.wait() == -number
        assert process.stderr.read() == ""
    assert (sorted(os.listdir()), temporary()) == (["done", "up"], [])


def test_the_clean_up_runs_wherever_a_signal_lands(home):
    """Some points are inside `n`, which the clean-up needs too, and some between a scope's end and its clean-up."""
    work = 'finally (writeFile "up" "" >>| evaluate n) (evaluate n >>| touch "done")'
    line = f"withTempDir (\\dir -> let n = length (words (toString dir)) in {work}) >>| pure UNIT"
    outcome = command([sys.executable, "-P", signal_sweep.__file__, line])
    *stopped, last = outcome.out.splitlines()
    assert (set(stopped), last, outcome.err) == ({f"{-signal.SIGTERM} done up"}, "0 done up", "")


def run_after(prelude, *lines):
    """Run lines as the command does, after some Python that places a signal."""
    source = f"import os, signal, time\nfrom esther.main import main\n{prelude}\nmain()"
    return command([sys.executable, "-c", source, *[word for line in lines for word in ("-c", line)]])


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, -signal.SIGTERM), (signal.SIGINT, 130)])
def test_a_signal_that_lands_in_a_finaliser_still_stops_the_line(home, number, status):
    prelude = f"""
class Dropped:
    def __del__(self):
        signal.raise_signal({number:d})
os.fsync = lambda _: [Dropped()].clear()"""
    outcome = run_after(prelude, 'writeFile "up" "" >>| sleep 1000')
    assert (outcome.status, "Exception ignored" in outcome.err) == (status, False)


def test_a_computation_that_reaches_no_safe_point_is_stopped_too(home):
    with started('finally (writeFile "up" "" >>| evaluate (length [1..])) (touch "done")') as process:
        process.terminate()
        assert process.wait() == -signal.SIGTERM
    assert Path("done").exists()


def test_a_signal_leaves_neither_a_half_written_file_nor_a_program(home):
    Path("f").write_text("old\n")
    Path("stubborn").write_text("trap '' TERM; echo $$ > pid; mv pid up; exec sleep 100\n")
    with started("""$(sh -c 'echo new; sh stubborn & wait') |> writeLines "f" """) as process:
        process.terminate()
        process.wait()
    assert not is_running(int(Path("up").read_text()))
    assert (sorted(os.listdir()), Path("f").read_text()) == (["f", "stubborn", "up"], "old\n")


def test_a_signal_does_not_cut_short_a_clean_up_that_is_under_way(home):
    wait = "$(sh -c 'until [ -e go ]; do sleep 0.02; done')"
    with started(f'finally (sleep 0) (writeFile "up" "" >>| {wait} >>| writeFile "done" "") >>| sleep 100') as process:
        process.terminate()
        Path("go").touch()
        assert process.wait() == -signal.SIGTERM
    assert Path("done").exists()


def test_a_clean_up_that_hangs_is_ended_and_the_folder_still_goes(temporary):
    with started(f"withTempDir (\\dir -> finally ({STARTED}) (sleep 1000))") as process:
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM
    assert temporary() == []


def test_a_clean_up_that_fails_is_reported_and_the_stop_goes_on(home):
    with started(f'try (finally ({STARTED}) (rm "absent")) >>| writeFile "went on" ""') as process:
        process.terminate()
        assert process.wait() == -signal.SIGTERM
        assert 'A clean-up failed: Cannot remove "absent"' in process.stderr.read()
    assert os.listdir() == ["up"]


def test_an_ignored_hang_up_stays_ignored(home):
    line = 'writeFile "up" "" >>| $(sh -c \'until [ -e go ]; do sleep 0.02; done\')'
    with started(line, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as process:
        process.send_signal(signal.SIGHUP)
        Path("go").touch()
        assert process.wait() == 0


@pytest.mark.parametrize("lines", [[f"{WORK} &", "sleep 100"], [f'on "localhost" ({WORK})']])
def test_a_signal_reaches_jobs_and_processes(temporary, lines):
    with started(*lines) as process:
        process.terminate()
        process.wait()
    eventually(lambda: Path("done").exists() and not temporary())


def test_a_signal_reaches_a_job_that_is_not_listed_yet(temporary):
    prelude = """
from esther.commands.jobs.table import Jobs
def add(*_):
    while not os.path.exists("up"):
        time.sleep(0.01)
    signal.raise_signal(signal.SIGTERM)
Jobs.add = add"""
    assert run_after(prelude, f"{WORK} &") == ("", "", -signal.SIGTERM)
    assert (Path("done").exists(), temporary()) == (True, [])


def test_an_action_whose_caller_is_killed_runs_to_its_end_and_cleans_up(temporary):
    rest = """$(sh -c 'until [ -e go ]; do sleep 0.02; done') >>| writeFile "ended" "" """
    with started(f'on "localhost" ({WORK.replace("sleep 100", rest)})') as process:
        process.kill()
    Path("go").touch()
    eventually(lambda: Path("done").exists() and not temporary())
    assert Path("ended").exists()


@pytest.mark.parametrize("line", [f'p <- spawn "localhost" ({WORK})', f"p <- {WORK} &"])
def test_cancel_returns_after_the_clean_up(temporary, line):
    outcome = esther("-c", line, "-c", f'{AWAIT} >>| cancel p >>| exists "done"')
    assert (outcome.out.splitlines()[-1:], outcome.status, temporary()) == (["True :: Bool"], 0, []), outcome.err


def test_a_process_on_another_host_cleans_up_when_it_is_cancelled(temporary, node):
    web = node("web")
    wait = f"$(sh -c 'until [ -e {web.folder}/up ]; do sleep 0.02; done')"
    outcome = esther("-c", f'do {{ p <- spawn "web" ({WORK}); {wait}; cancel p }}')
    assert (outcome.status, sorted(os.listdir(web.folder)), temporary()) == (0, ["done", "up"], [])


def test_a_time_limit_waits_for_a_clean_up_that_is_under_way(shell, monkeypatch):
    def soon_due(seconds, postpone=handlers.alarm_postponed):
        signal.setitimer(
            signal.ITIMER_REAL, 0.3
        )  # Counted from the clean-up's start, however long it took to get there.
        return postpone(seconds)

    monkeypatch.setattr(handlers, "alarm_postponed", soon_due)
    line = 'try (timeout 200 (finally (sleep 0) (sleep 0.6 >>| writeFile "done" "") >>| sleep 100)) |> isOk'
    assert shell(line) == "False :: Bool"
    assert Path("done").exists()


def test_a_clean_up_can_use_a_definition_that_was_interrupted_as_it_was_linked(shell, monkeypatch):
    def load(ref, real=shell.session.linker.load):
        if Path("up").exists():
            Path("up").unlink()
            raise KeyboardInterrupt
        return real(ref)

    shell("n = length [1..9]")
    monkeypatch.setattr(shell.session.linker, "load", load)
    assert shell.run('finally (touch "up" >>| evaluate n) (evaluate n >>| touch "done")').status == 130
    assert os.listdir() == ["done"]
