"""Streams that flow into an action in another process."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support.processes import eventually, is_running
from support.shells import ESTHER, esther

ON = 'on "localhost"'
CASES = {
    f'seq 3 |> \\ls -> {ON} (writeLines "f" ls >>| readLines "f")': '["1","2","3"]',
    f'readLines "f" |> \\ls -> {ON} ({ON} (pure (map ((+++) "n") ls)))': '["n1","n2","n3"]',
    f"stdinLines |> \\ls -> {ON} (pure ls |> $(sort -r))": '["b","a"]',
    f"$(yes) |> \\ls -> {ON} (pure (take 2 ls))": '["y","y"]',
    f"$(sleep 1000) |> \\ls -> {ON} (pure (last [ls, []]))": "[]",
    f"$(yes) |> \\ys -> $(seq 90000) |> \\ns -> {ON} (pure (last (zip2 ys ns)))": '("y","90000")',
    f"$(seq 90000) |> \\ls -> {ON} (pure (length ls, last ls))": '(90000,"90000")',
    'seq 90000 |> \\ls -> onEach ["localhost", "localhost"] (pure (length ls))': "[90000,90000]",
    f"$(sh -c 'echo a; until [ -e go ]; do sleep 0.05; done; echo b') |> \\ls -> {ON} (pure (hd ls))"
    ' >>| touch "go" >>| pure ls': '["a","b"]',
    f"$(sh -c 'echo a; exit 3') |> \\ls -> {ON} (tryStream (pure ls) |> map isOk)": "[True,False]",
}


def test_any_source_flows_as_far_as_it_is_read_and_stays_readable_here(home):
    out, err, status = esther(*[word for line in CASES for word in ("-c", line)], stdin="a\nb\n")
    assert (err, status) == ("", 0)
    assert [line.partition(" :: ")[0] for line in out.splitlines()] == list(CASES.values())


def test_a_sources_failure_is_the_actions_and_not_blamed_on_the_host(home, node):
    (kept := node("web1").folder / "f").write_text("old")
    _, err, status = esther("-c", """$(sh -c 'echo a; exit 3') |> \\ls -> on "web1" (writeLines "f" ls)""")
    assert (status, kept.read_text()) == (1, "old")
    assert "exited with status 3" in err and "web1:" not in err


def test_the_source_is_stopped_when_the_action_ends(home):
    line = f"$(sh -c 'echo $$; exec sleep 1000') |> \\ls -> {ON} (pure (hd ls))"
    assert not is_running(int(esther("--out", "raw", "-c", line).out))


@pytest.mark.parametrize("action", ['writeLines "whole" ls', "pure ls |> $(sh -c 'cat > part && touch whole')"])
def test_a_stream_that_is_cut_is_not_taken_for_the_whole(home, action):
    line = f'stdinLines |> \\ls -> {ON} (getPid >>= \\n -> writeFile "pid" $"{{n}} {{hd ls}}" >>| ({action}))'
    with subprocess.Popen([ESTHER, "-c", line], stdin=subprocess.PIPE, bufsize=0) as caller:
        caller.stdin.write(b"half of the input\n")
        eventually(lambda: os.path.exists("pid"))
        caller.send_signal(signal.SIGKILL)
        eventually(lambda: not is_running(int(Path("pid").read_text().split()[0])))
    assert not os.path.exists("whole")


@pytest.mark.parametrize("start", ["spawn", "famkeNewProcess"])
def test_a_process_that_runs_on_its_own_refuses_a_stream(home, start):
    _, err, status = esther("-c", f'seq 3 |> \\ls -> {start} "localhost" (writeLines "f" ls)')
    assert "A stream cannot flow into a process that runs on its own" in err
    assert (status, os.path.exists("f")) == (1, False)


def test_a_host_that_ends_early_does_not_spoil_the_stream_for_a_later_one(home):
    source = "$(sh -c 'echo a; until [ -e second ]; do sleep 0.05; done; echo b')"
    action = 'try (mkdir "first") >>= \\r -> if (isOk r) (pure (take 1 ls)) (touch "second" >>| pure ls)'
    line = f'{source} |> \\ls -> atOnce 1 (onEach ["localhost", "localhost"] ({action}))'
    assert esther("-c", line) == ('[["a"],["a","b"]] :: [[String]]\n', "", 0)
