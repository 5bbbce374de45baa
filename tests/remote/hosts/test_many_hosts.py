"""Many hosts at once: the limit, `rolling`, arguments, Ctrl-C, and the live view."""

import getpass
import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

from support import sshd
from support.processes import eventually
from support.shells import BIN, ESTHER
from support.terminal import ENTER, Terminal, ctrl

from esther.effects.progress import Task
from esther.remote.hosts import scheduler
from esther.session.output.colours import Palette
from esther.shell.screen.progress_line import progress_line
from famke.admin import control
from famke.caller.session import Conversation
from famke.config import hosts

# Each waits until so many have started, and gives how many had started, and how many had ended, by then.
MEET = """meet n = $(sh -c 'echo >> started; until [ $(wc -l < started) -ge $0 ]; do sleep 0.02; done
    echo $(wc -l < started) $(wc -l < ended); echo >> ended' {n}) |> hd |> words |> map toInt""".replace("\n   ", ";")
STEPS = '[("localhost", 0.0), ("localhost", 600.0), ("localhost", 600.0)]'
STEP = '(\\s -> when (s > 0.0) (touch "begun") >>| sleep s >>| pure 7)'


def most_at_once(shell, line):
    Path("started").write_text(""), Path("ended").write_text("")
    shell(MEET)
    return int(shell(f"{line} |> map (\\[started, ended : _] -> started - ended) |> maxList").split()[0])


def test_a_limit_is_reached_and_never_passed(shell, monkeypatch):
    monkeypatch.setattr(scheduler, "DEFAULT_LIMIT", 2)
    monkeypatch.setattr(scheduler, "STALL_SECONDS", 600)
    five = '(repeatn 5 "localhost")'
    assert most_at_once(shell, f"onEach {five} (meet 2)") == 2
    monkeypatch.setattr(scheduler, "STALL_SECONDS", 0)
    assert most_at_once(shell, f"atOnce 3 (onEach {five} (meet 3))") == 3
    assert most_at_once(shell, f"rolling 2 {five} (meet 2) |> successes |> map snd") == 2


def test_the_default_limit_starves_neither_hosts_that_wait_for_each_other_nor_streams(shell, monkeypatch):
    monkeypatch.setattr(scheduler, "DEFAULT_LIMIT", 1)
    monkeypatch.setattr(scheduler, "STALL_SECONDS", 0.05)
    assert most_at_once(shell, 'onEach (repeatn 3 "localhost") (meet 3)') == 3
    endless = 'streamAll (repeatn 3 "localhost") $(sh -c "echo up; exec sleep 600")'
    assert shell(f"atOnce 1 ({endless} |> take 3 |> length)") == "3 :: Int"


def test_after_a_failure_those_under_way_finish_and_no_other_starts(shell):
    fails = "echo $PPID > pid.new; mv pid.new pid; exit 3"
    outlasts = "until [ -e pid ] && [ ! -e /proc/$(cat pid) ]; do sleep 0.02; done; touch finished"
    steps = ", ".join(f'("localhost", "{each}")' for each in (outlasts, fails, "touch third"))
    told = shell.run(f"rollingWith 2 [{steps}] (\\script -> run $(sh -c {{script}}))")
    assert told.status == 1
    assert told.err.splitlines()[2:] == ["  done: localhost", "  failed: localhost", "  not tried: localhost"]
    assert (Path("finished").exists(), Path("third").exists()) == (True, False)


def test_a_host_is_sent_only_its_own_argument(shell, node, monkeypatch):
    node("web1"), node("web2")
    sent, send = {"web1": b"", "web2": b""}, Conversation.send

    def spy(peer, parcel):
        sent[peer.host] += parcel.data + b"".join(parcel.objects)
        send(peer, parcel)

    monkeypatch.setattr(Conversation, "send", spy)
    shell('secrets = [("web1", "first-secret"), ("web2", "other-secret")]')
    for pairs in (
        '[("web1", "first-secret"), ("web2", "other-secret")]',
        '[(h, [s \\\\ (k, s) <- secrets | k == h] !! 0) \\\\ h <- ["web1", "web2"]]',
    ):
        assert shell(f"onAllWith {pairs} (\\s -> pure (take 5 (fromString s :: [Char]) |> length)) |> successes")
    assert [(b"first-secret" in data, b"other-secret" in data) for data in sent.values()] == [
        (True, False),
        (False, True),
    ]


def test_ctrl_c_gives_the_finished_outcomes_and_status_130(home):
    line = f'rollingWith 1 {STEPS} {STEP} >>| println "went on"'
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [ESTHER, "--out", "csv", "-c", line], stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe
    ) as run:
        eventually(Path("begun").exists)
        run.send_signal(signal.SIGINT)
        out, err = [each.decode().splitlines() for each in run.communicate()]
    assert run.returncode == 130
    assert out[1:] == ["localhost,true,7,,,", "localhost,false,,Cancelled,,", "localhost,false,,Not started,,"]
    assert err == ["*** Interrupted ***", "  done: localhost", "  cancelled: localhost", "  not started: localhost"]


def test_the_live_view_names_who_runs_and_after_ctrl_c_it_has_the_outcomes(home):
    with Terminal(columns=160) as terminal:
        terminal.send(f'atOnce 1 (onAllWith {STEPS} (\\s -> println "out" >>| sleep s >>| pure 7)){ENTER}')
        terminal.wait_until(
            lambda: re.search(r"\nout\nout\nonAllWith  ━+─+  1/3 hosts  \d+s  localhost$", terminal.text())
        )
        terminal.send(ctrl("c"))
        terminal.wait_for("`it` has each host's outcome")
        terminal.wait_for_prompt()
        assert "1/3" not in terminal.text()
        assert re.search(r"localhost +7\nlocalhost +Err: Cancelled\nlocalhost +Err: Not started", terminal.text())
        terminal.enter("successes it")
        assert '[("localhost",7)]' in terminal.text()


def test_the_live_view_fits_any_width():
    task = Task("onAll", 100, "hosts", 7, [f"web{number}" for number in range(32)])
    lines = {width: progress_line(task, 3, width, Palette.of({"NO_COLOR": "1"})) for width in range(1, 200)}
    assert all(len(line) <= width for width, line in lines.items())
    assert lines[79].endswith("7/100 hosts  3s  web0, web1, web2, web3 +28")


def test_a_jump_host_that_admits_one_login_at_a_time_fails_no_host(shell, tmp_path, monkeypatch):
    jump, target, store = tmp_path / "jump", tmp_path / "target", tmp_path / "far-store"
    jump.mkdir(), target.mkdir()
    commands = [*sshd.configure(jump, "jump"), "-oMaxStartups=1"], sshd.configure(target, "target")
    config = tmp_path / "ssh_config"
    config.write_text((jump / "ssh_config").read_text() + (target / "ssh_config").read_text() + "ProxyJump jump\n")
    monkeypatch.setenv("FAMKE_SSH", shlex.join(["ssh", "-F", str(config)]))
    login = [f"{key}={value}" for key, value in os.environ.items() if key.startswith(("FAMKE_", "ESTHER_"))]
    famke = shlex.join(["env", *login, f"ESTHER_HOME={store}", os.path.join(BIN, "famke")])
    for number in range(4):
        hosts.add(os.environ["ESTHER_HOME"], f"n{number}", hosts.parse(f"ssh://{getpass.getuser()}@target", famke))
    logs = jump / "log", target / "log"
    servers = [subprocess.Popen([*command, "-E", log]) for command, log in zip(commands, logs, strict=True)]
    try:
        eventually(lambda: all(log.exists() and "listening" in log.read_text() for log in logs))
        assert shell('onEach ["@all"] hostName') == '["n0","n1","n2","n3"] :: [String]'
    finally:
        for home in os.environ["ESTHER_HOME"], store:
            control.stop(str(home))
        for server in servers:
            server.kill(), server.wait()


def test_rolling_says_how_far_it_came_when_it_is_terminated(home):
    command = [ESTHER, "-c", f"rollingWith 1 {STEPS} {STEP}"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        eventually(Path("begun").exists)
        run.terminate()
        assert "  done: localhost\n  cancelled: localhost\n  not started: localhost\n" in run.communicate()[1]
