"""Lost is not cancelled: which endings stop an action, which make it a job, and what is kept of a job."""

import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest
from support.processes import eventually, is_running
from support.shells import BIN, ESTHER, command, esther

from famke.admin import control
from famke.kernel import job_records
from famke.kernel.job_records import Recorder, Records

# It prints more than any window holds once it is let go on, so it ends only if something reads for the lost caller.
UPGRADE = """echo begun; echo $$ >> pids; while [ ! -e go ]; do sleep 0.05; done; seq 400000 >&2; echo ended"""


def famke(*words):
    return command([os.path.join(BIN, "famke"), *words])


def jobs_on(host):
    return {row.split()[1]: row.split()[2] for row in famke("jobs", host).out.splitlines()[1:]}


def pids_in(folder):
    return [int(word) for word in (folder / "pids").read_text().split()] if (folder / "pids").exists() else []


@contextmanager
def calling(line, folder, count=1):
    """Run a line in a shell of its own, until so many of its actions have begun."""
    (folder / "upgrade").write_text(UPGRADE)
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([ESTHER, "-c", line], text=True, **streams) as caller:
        try:
            eventually(lambda: len(pids_in(folder)) >= count)
            yield caller
        finally:
            caller.kill()


def kill_own_kernel():
    [(status, _)] = control.statuses(os.environ["ESTHER_HOME"])
    os.kill(status.pid, signal.SIGKILL)


def test_every_kind_of_action_outlives_a_killed_shell_and_keeps_its_result(shell, node):
    folder = node("web1").folder
    actions = [
        'on "web1" $(sh upgrade)',
        'onEach ["web1"] $(sh upgrade) |> flatten',
        'spawn "web1" $(sh upgrade) >>= wait',
        'on "web1" (on "localhost" $(sh upgrade))',
    ]
    with calling(f"mergeStreams [{', '.join(actions)}]", folder, 4):
        pass
    eventually(lambda: list(jobs_on("web1").values()) == ["running"] * 4)
    (folder / "go").touch()
    for name in jobs_on("web1"):
        assert shell(f'jobResult "web1" "{name}" :: IO [String]') == '["begun","ended"] :: [String]'
    assert shell(f'jobOutput "web1" "{name}" |> isMember "400000"') == "True :: Bool"
    assert list(jobs_on("web1").values()) == ["done"] * 4


@pytest.mark.parametrize("action", ["$(sh upgrade)", '(on "localhost" $(sh upgrade))'])
def test_a_lost_commands_output_has_the_lines_from_before_the_loss_once(shell, node, action):
    folder = node("web1").folder
    with calling(f'on "web1" {action} |> mapM_ (eprintln o toString)', folder) as caller:
        assert caller.stderr.readline() == "begun\n"
    eventually(lambda: jobs_on("web1"))
    [name] = jobs_on("web1")
    eventually(lambda: shell(f'jobOutput "web1" "{name}"') == '["begun"] :: [String]')
    (folder / "go").touch()
    assert shell(f'jobResult "web1" "{name}" :: IO [String]') == '["begun","ended"] :: [String]'
    assert shell(f'jobOutput "web1" "{name}" |> filter (contains "begun")') == '["begun"] :: [String]'


@pytest.mark.parametrize("line", ['on "localhost" $(sh upgrade)', 'spawn "localhost" $(sh upgrade) >>| sleep 300'])
@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGTERM])
def test_a_hang_up_is_a_loss_and_sigterm_is_a_cancel(home, tmp_path, monkeypatch, line, how):
    monkeypatch.chdir(tmp_path)
    with calling(line, tmp_path) as caller:
        caller.send_signal(how)
        caller.wait()
    if how == signal.SIGHUP:
        eventually(lambda: list(jobs_on("localhost").values()) == ["running"])
        assert famke("kill", *jobs_on("localhost")).status == 0
    eventually(lambda: not is_running(pids_in(tmp_path)[0]))
    assert list(jobs_on("localhost").values()) == ["killed"] * (how == signal.SIGHUP)


def test_a_spawned_process_is_cancelled_when_its_shell_exits(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = """spawn "localhost" $(sh upgrade) >>| $(sh -c 'until [ -s pids ]; do sleep 0.05; done')"""
    with calling(line, tmp_path) as caller:
        assert caller.wait() == 0
    eventually(lambda: not is_running(pids_in(tmp_path)[0]))
    assert jobs_on("localhost") == {}


@pytest.mark.parametrize("how", ["stop", "distrust"])
def test_stopping_the_kernel_and_distrusting_its_key_cancel(home, node, monkeypatch, how):
    web = node("web1")
    with calling('on "web1" $(sh upgrade)', web.folder) as caller:
        words = [famke("key").out.strip()] if how == "distrust" else []
        monkeypatch.setenv("ESTHER_HOME", str(web.home) if words else os.environ["ESTHER_HOME"])
        famke(how, *words)
        assert "job" not in caller.communicate()[1]
    eventually(lambda: not is_running(pids_in(web.folder)[0]))


def test_a_caller_that_survives_is_told_the_job_which_outlives_its_ssh_login(home, bare_host):
    folder = bare_host("far").folder
    with calling('on "far" $(sh upgrade) |> length', folder) as caller:
        kill_own_kernel()
        [name] = re.findall(r'goes on as the job "(\w+)"', caller.communicate()[1])
    (folder / "go").touch()
    assert esther("-c", f'jobResult "far" "{name}" :: IO [String]').out == '["begun","ended"] :: [String]\n'


@pytest.mark.parametrize("line", ['supervise 50 "web1" $(sh upgrade)', 'retry 50 (on "web1" $(sh upgrade))'])
def test_an_action_that_was_only_lost_is_waited_for_and_not_started_again(home, node, line):
    folder = node("web1").folder
    with calling(line, folder) as caller:
        kill_own_kernel()
        assert any("not started again" in said for said in caller.stderr)
        (folder / "go").touch()
        assert caller.stdout.read() == '["begun","ended"] :: [String]\n'
    assert len(pids_in(folder)) == 1


def test_a_cancel_that_does_not_arrive_is_reported(home, node):
    web = node("web1")
    with calling('on "web1" $(sh upgrade)', web.folder) as caller:
        web.process.send_signal(signal.SIGSTOP)
        try:
            caller.send_signal(signal.SIGINT)
            assert "web1 has not confirmed the cancel" in caller.communicate()[1]
        finally:
            web.process.send_signal(signal.SIGCONT)


def test_an_action_that_ends_while_its_caller_cannot_hear_is_kept(home, node):
    folder = node("web1").folder
    with calling('on "web1" (capture $(sh upgrade) |> .out)', folder) as caller:
        caller.send_signal(signal.SIGSTOP)
        (folder / "go").touch()
        eventually(lambda: len(famke("ps", "web1").out.splitlines()) == 1)
    eventually(lambda: jobs_on("web1"))
    [name] = jobs_on("web1")
    assert esther("-c", f'jobResult "web1" "{name}" :: IO String').out == '"begun\\nended\\n" :: String\n'


def test_streams_with_no_reader_end(home, node):
    """The end of a nested stream is a failure of the action that called it."""
    folder = node("web1").folder
    (folder / "log").write_text("line\n")
    streams = [
        'follow "log"',
        "$(tail -n 1 -F log | cat)",
        'on "localhost" (follow "log")',
        "pure (let long = toString [1..9999] in map ((<+) long) [1..])",
    ]
    begun = """run $(sh -c 'echo $$ >> pids')"""
    lines = [f'on "web1" ({begun} >>| {each}) |> filter (const False)' for each in streams]
    lines += ['watchAll ["web1"] $(sh upgrade) |> map .host']
    with calling(f"mergeStreams [{', '.join(lines)}] |> length", folder, 5):
        pass
    eventually(lambda: sorted(jobs_on("web1").values()) == ["failed", *["unread"] * 3])
    eventually(lambda: len(famke("ps", "web1").out.splitlines()) == 1)


def test_jobs_survive_a_restart_and_one_that_died_shows_as_such(shell, node):
    web = node("web1")
    shell(":: Level = Low | High Int")
    shell('startJob "web1" "../a b" (pure [High 3])')
    shell('startJob "web1" "acts" (pure (dynamic (touch "here")))')
    shell('startJob "web1" "long" (println "begun" >>| sleep 300)')
    eventually(lambda: shell('jobOutput "web1" "long"') == '["begun"] :: [String]')
    assert "is refused" in shell.run('jobResult "web1" "acts" :: IO Dynamic').err
    shell('jobResult "web1" "../a b" :: IO [Level]')
    web.kill()
    web.start()
    assert shell('jobResult "web1" "../a b" :: IO [Level]') == "[High 3] :: [Level]"
    assert jobs_on("web1")["long"] == "died"
    assert "died with its kernel" in shell.run('jobResult "web1" "long" :: IO UNIT').err
    assert all(path.stat().st_mode & 0o077 == 0 for path in (web.home / "famke" / "jobs").rglob("*"))
    shell('startJob "web1" "long" (sleep 300)')
    assert famke("kill", "web1", "long").status == 0
    assert [state for name, state in jobs_on("web1").items() if name.startswith("long")] == ["died", "killed"]


def recorded(records, serial, *output):
    recorder = Recorder(records, serial, serial, "caller")
    recorder.open()
    for data in output:
        recorder.add_output(data)
    return recorder


def test_output_is_bounded_and_keeps_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(job_records, "OUTPUT_BYTES", 100)
    recorded(records := Records(str(tmp_path)), "a", *[b"%d\n" % n for n in range(1000)]).finish("done", None)
    note, *lines = records.output("a").decode().splitlines()
    assert note == "[earlier output was not kept]" and 20 < len(lines) < 60
    assert lines == [str(n) for n in range(1000 - len(lines), 1000)]


@pytest.mark.parametrize(("limit", "value"), [("KEPT_JOBS", 1), ("KEPT_BYTES", 15000), ("KEPT_SECONDS", 3000)])
def test_retention_removes_the_oldest_and_never_one_that_runs(tmp_path, monkeypatch, limit, value):
    records = Records(str(tmp_path))
    running, old, new = [recorded(records, serial, b"x" * 10000) for serial in ("running", "old", "new")]
    old.finish("done", None)
    for path in (tmp_path / "famke" / "jobs").glob("*/*"):
        os.utime(path, (time.time() - 6000,) * 2)
    monkeypatch.setattr(job_records, limit, value)
    new.finish("done", None)
    assert [job.name for job in records.all()] == ["running", "new"]
    running.finish("done", None)
