"""Remote commands that leave something running: they return, and what they left survives a stop."""

import os
import re
import signal
import subprocess
from contextlib import nullcontext
from pathlib import Path

import pytest
from support.processes import eventually, is_running, time_running_out
from support.shells import ESTHER, esther

SERVICE = "echo $$ > service; until test -e go; do sleep 0.01; done; echo log; echo log >&2; touch alive"


def assert_service_works():
    """It writes to the output that it was started with, which nobody reads any more."""
    Path("go").touch()
    eventually(Path("alive").exists)


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", 'on "localhost" $(sh start.sh) |> printLines'],
        ["-c", 'on "localhost" (run $(sh start.sh))'],
        ["-c", 'on "localhost" (capture $(sh start.sh)) |> .out |> printText'],
        ["--host", "localhost", "-c", "sh start.sh"],
        ["--host", "localhost", "-c", "sh start.sh |> printLines"],
    ],
)
def test_a_command_returns_when_it_exits_and_its_service_goes_on(home, arguments):
    Path("start.sh").write_text(f"sh -c '{SERVICE}' & echo started")
    assert esther(*arguments) == ("started\n", "", 0)
    assert_service_works()


def test_the_status_counts_and_a_filter_may_finish_though_a_child_holds_the_output(shell):
    assert shell("""on "localhost" $(bash -c 'exec > >(cat); seq 100000') |> last""") == '"100000" :: String'
    Path("start.sh").write_text(f"sh -c '{SERVICE}' & exit 3")
    assert "status 3" in shell.run('on "localhost" $(sh start.sh)').err
    assert_service_works()


@pytest.mark.parametrize("host", ['on "localhost"', 'on "localhost" o on "localhost"', "id"])
@pytest.mark.parametrize(
    "start",
    [
        "$(sh -c 'sh service.sh &')",
        "$(sh -c 'setsid sh service.sh &')",
        "$(sh -c 'setsid sh service.sh & sh hold.sh')",
        "$(sh -c 'nohup sh service.sh & sh hold.sh')",
        "$(setsid sh service.sh &)",
    ],
)
def test_ctrl_c_stops_the_running_program_but_no_daemon(home, host, start):
    Path("service.sh").write_text(SERVICE)
    Path("hold.sh").write_text("until test -s service; do sleep 0.01; done; echo $$ $PPID > held; exec sleep 300")
    line = f"({host}) (run {start} >>| run $(sh hold.sh))"
    with subprocess.Popen([ESTHER, "-c", line], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as caller:
        eventually(lambda: Path("held").exists() and Path("held").read_text())
        caller.send_signal(signal.SIGINT)
    eventually(lambda: not any(is_running(int(pid)) for pid in Path("held").read_text().split()))
    assert_service_works()


@pytest.mark.parametrize(
    "line",
    ['timeout 100 (on "localhost" (start >>| touch "up" >>| sleep 300))', 'on "localhost" (start >>| run $(false))'],
)
def test_a_time_limit_or_a_failure_spares_what_was_left_running(shell, line):
    shell("start = run $(sh -c 'sleep 300 & echo $! $PPID > pids')")
    with time_running_out(Path("up").exists) if line.startswith("timeout") else nullcontext():
        assert shell.run(line).status == 1
    service, process = map(int, re.findall(r"\d+", Path("pids").read_text()))
    eventually(lambda: not os.path.exists(f"/proc/{process}"))
    assert is_running(service)
    os.kill(service, signal.SIGKILL)
