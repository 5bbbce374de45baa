"""Streams: lines pass as they come, memory stays flat, and nothing is left behind however a line ends."""

import os
import signal
import subprocess
from pathlib import Path

import pexpect
import pytest
from support.processes import eventually, holdings, is_running, time_running_out
from support.shells import ESTHER, esther

from store.model.notation import quote

LINGER = "sh -c 'sleep 300 & echo $! > grandchild; echo $$ > child; echo first; wait'"


def assert_stopped():
    for name in "child", "grandchild":
        with open(name) as file:
            pid = int(file.read())
        eventually(lambda pid=pid: not is_running(pid))


@pytest.mark.parametrize(
    ("line", "status"),
    [
        (f"$({LINGER}) |> hd", 0),
        (f"$({LINGER}) |> map (\\_ -> 1 / 0)", 1),
        (f"$({LINGER}) |> map toUpperCase |> $(cat) |> $(cat) |> map id |> $(cat) |> hd", 0),
        (f"$({LINGER}) |> map id |> $(head -1) |> length", 0),
        (f"$({LINGER}) |> take 5 |> $(head -1)", 0),
        (f"$(true && (cd . && {LINGER}) | cat; echo never) |> hd", 0),
        (f"do {{ x <- $({LINGER}) |> hd; $(false); pure x }}", 1),
        (f"$({LINGER}) |> \\ls -> evaluate (hd ls) >>| timeout 0.05 (pure (length ls))", 1),
    ],
)
def test_a_source_is_stopped_and_reaped_and_its_descriptors_are_closed(shell, line, status):
    shell("$(true) |> length")
    before = holdings()
    assert shell.run(line).status == status
    assert_stopped()
    assert holdings() - before == set()


@pytest.mark.parametrize("action", [f"capture $({LINGER})", f"run $(echo $({LINGER}))"])
def test_a_time_limit_stops_and_reaps_a_program_and_closes_its_descriptors(shell, action):
    shell("$(true) |> length")
    before = holdings()
    with time_running_out(lambda: Path("child").exists() and Path("child").stat().st_size):
        outcome = shell.run(f"timeout 100 ({action})")
    assert (outcome.status, "Timed out" in outcome.err) == (1, True)
    assert_stopped()
    assert holdings() - before == set()


def test_a_source_that_ignores_the_request_to_stop_is_killed(shell):
    assert shell("""$(sh -c 'trap "" TERM; echo $$; exec sleep 300') |> hd |> toInt >> pid""")
    assert not is_running(int(shell("pid").split()[0]))


@pytest.mark.parametrize("line", [f"$({LINGER})", f"$({LINGER}) |> printLines", f"$({LINGER}) |> map id |> $(cat)"])
def test_an_interrupt_stops_the_programs(home, line):
    with subprocess.Popen([ESTHER, "-c", line], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"first\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert_stopped()


@pytest.mark.parametrize(
    "line",
    [
        "stdinLines |> map toUpperCase",
        "$(cat) |> map toUpperCase |> mapM_ println",
        'stdinLines |> filter ((<>) "") |> $(cat) |> map toUpperCase |> $(cat) |> map id',
        "stdinLines |> map toUpperCase |> $(cat)",
    ],
)
def test_each_line_is_passed_on_before_the_next_arrives(home, line):
    child = pexpect.spawn(ESTHER, ["--out", "raw", "-c", line], encoding="utf-8", timeout=60, echo=False)
    for word in "one", "two":
        child.sendline(word)
        child.expect_exact(word.upper())
    child.sendeof()
    child.expect(pexpect.EOF)
    assert child.wait() == 0


def test_a_slow_reader_holds_its_source_back(shell):
    """The shell waits for a program that writes ten times as much, and so has every chance to read ahead."""
    source = "sh -c 'head -c 2000000 /dev/zero | tr \\\\0 \\\\n; touch finished'"
    other = "capture $(head -c 20000000 /dev/zero)"
    assert shell(f'$({source}) |> \\ls -> evaluate (hd ls) >>| {other} >>| exists "finished"') == "False :: Bool"


@pytest.mark.parametrize(
    "line",
    [
        '$(seq 700000) |> filter (endsWith "7") |> length',
        "$(seq 700000) |> map id |> $(grep 7$) |> length",
        "[1..700000] |> map toString |> $(grep 7$) |> length",
        'do { $(seq 700000 > f); readLines "f" |> filter (endsWith "7") |> length }',
    ],
)
def test_a_stream_takes_no_space(home, line):
    assert esther("-c", line, env={"ESTHER_MEMORY_MB": "60"}) == ("70000 :: Int\n", "", 0)


def test_a_long_result_is_not_kept_as_it(home):
    outcome = esther("--out", "raw", stdin="$(seq 700000) |> id\nit\n", env={"ESTHER_MEMORY_MB": "70"})
    assert (outcome.out[-7:], outcome.err.split("\n")[0]) == ("700000\n", "*** `it` is not defined ***")


def test_feeding_and_reading_much_at_once_does_not_deadlock(shell):
    noisy = "$(sh -c 'tee /dev/stderr')"
    line = f'capture ([repeatText 999 "x" \\\\ _ <- [1..3000]] |> {noisy}) |> \\r -> (size r.out, size r.err)'
    assert shell(line) == "(3000000,3000000) :: (Int, Int)"


def test_programs_get_the_signals_and_environment_that_we_were_given(home):
    status = esther(
        "-c", "grep -E '^Sig(Blk|Ign)' /proc/self/status", "-c", 'withCwd "/" $(grep ^SigBlk /proc/self/status)'
    )
    blocked, ignored, blocked_elsewhere = [int(line.split()[1], 16) for line in status.out.splitlines()]
    assert (blocked, blocked_elsewhere, ignored & (1 << signal.SIGPIPE - 1)) == (0, 0, 0)
    plain = {name: os.environ[name] for name in ("PATH", "ESTHER_HOME")}
    shown = subprocess.run([ESTHER, "-c", "env"], env=plain, capture_output=True, text=True).stdout
    assert dict(line.split("=", 1) for line in shown.splitlines()) == plain | {"SHLVL": "1"}


def test_a_program_inherits_no_descriptor_of_ours(home):
    """A new shell has none of those that the test runner inherited, which it would rightly pass on."""
    assert esther("-c", "$(yes) |> take 1 |> $(ls /proc/self/fd) |> id").out == '["0","1","2","3"] :: [String]\n'


@pytest.mark.parametrize(
    "text", ["a b", "*", "$HOME", "'\"", "; rm x", "\n", "-n", "{a,b}", "\\", "", "é\udcff", "~", "A=1"]
)
def test_any_text_is_one_argument_even_through_another_shell(shell, text):
    expected = f"{quote(f'<{text}>')} :: String"
    assert shell(f"capture $(printf '<%s>' {{{quote(text)}}}) |> .out") == expected
    assert shell(f"capture $(sh -c {{shQuote $(printf '<%s>' {{{quote(text)}}})}}) |> .out") == expected


@pytest.mark.parametrize(
    "stage",
    [
        "xs |> $(cat)",
        "parMap id xs",
        'at "localhost" id xs',
        "runFlow (primCommand $(cat) &&& primCommand $(cat)) xs |> zip |> map snd",
        'runFlowOn ["localhost"] (each (prim "same" id)) xs',
    ],
)
def test_a_list_that_a_stage_reads_ahead_can_be_read_beside_it(shell, stage):
    """The second line comes only when the first has been through the stage, which by then is waiting for more."""
    source = "$(sh -c 'echo a; until test -e go; do sleep 0.01; done; echo b') |> map toUpperCase"
    both = 'zip2 xs ys |> mapM_ (\\(x, y) -> println (x +++ y) >>| touch "go")'
    assert shell(f"{source} |> \\xs -> ({stage}) |> \\ys -> {both}") == "AA\nBB"
