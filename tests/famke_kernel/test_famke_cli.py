"""The `famke` command, run as a user runs it."""

import os
import signal
import subprocess
import sys

import pytest
from famke_test_site import PATIENCE, Site, all_end, state

from famke.client import FamkeError


def famke(*words: str) -> tuple[int, str, str]:
    command = [sys.executable, "-c", "from famke.cli import main; main()", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    return done.returncode, done.stdout, done.stderr


def test_no_command_starts_a_kernel(site: Site) -> None:
    assert famke("stop") == (0, "", "")
    assert famke("ps") == (0, "      ID   CALLER  SECONDS  DIRECTORY\n", "")
    assert famke("ping") == (1, "", "*** no kernel is running on localhost; one starts when a process is needed ***\n")
    assert list(site.sockets.iterdir()) == []


def test_ps_shows_the_id_that_kill_takes(site: Site) -> None:
    outcome, pids = site.linger()
    _, row = famke("ps")[1].splitlines()
    process, caller, _, directory = row.split()
    assert (int(process), int(caller), directory) == (pids[0], os.getpid(), "/")
    assert famke("kill", str(pids[1])) == (1, "", f"*** there is no process {pids[1]} on localhost ***\n")
    assert famke("kill", process) == (0, "", "")
    with pytest.raises(FamkeError, match="killed by `famke kill`"):
        outcome.result(PATIENCE)
    assert all_end(*pids)


def test_stop_returns_when_the_processes_are_gone(site: Site) -> None:
    warm_parent = site.warm_parent_pid()
    outcome, pids = site.linger()
    assert famke("ping", "localhost")[1].startswith(f"localhost: kernel {site.kernel_pid()} answered in ")
    assert famke("stop") == (0, "", "")
    assert state(pids[0]) == state(warm_parent) == ""
    assert list(site.sockets.iterdir()) == []
    with pytest.raises(FamkeError, match="was stopped"):
        outcome.result(PATIENCE)


def test_stop_clears_away_what_a_killed_kernel_left(site: Site) -> None:
    warm_parent, kernel = site.warm_parent_pid(), site.kernel_pid()
    os.kill(kernel, signal.SIGKILL)
    assert all_end(warm_parent, kernel)
    assert famke("stop") == (0, "", "")
    assert list(site.sockets.iterdir()) == []


def test_bad_input_gets_a_message(site: Site) -> None:
    assert famke("ping", "elsewhere") == (1, "", '*** unknown host "elsewhere": the only host is "localhost" ***\n')
    status, _, complaint = famke("kill", "seven")
    assert status == 2
    assert "'seven' is not a valid integer" in complaint
