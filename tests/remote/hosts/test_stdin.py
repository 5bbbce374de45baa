"""Standard input under `--host`, which passes it on, and under `on`, which does not."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support.processes import eventually, is_running
from support.shells import ESTHER, command, esther


def test_any_bytes_reach_a_program_on_the_host(home, node):
    web = node("web1")
    Path("big").write_bytes(data := bytes(range(256)) * 50_000)
    assert command(["sh", "-c", "cat big | esther --host web1 -c 'cat > f'"]) == ("", "", 0)
    assert (web.folder / "f").read_bytes() == data


@pytest.mark.parametrize(
    "line", ["stdinLines |> printLines", "cat /dev/stdin", 'while read l; do echo "$l"; done', "cat |> printLines"]
)
def test_every_reader_gets_it(home, line):
    assert esther("--host", "localhost", "-c", line, stdin="a\nb\n") == ("a\nb\n", "", 0)


def test_a_script_gets_it(home):
    Path("s.est").write_text("Start = stdinLines |> length")
    assert esther("--host", "localhost", "s.est", stdin="a\nb\n") == ("2\n", "", 0)


def test_what_a_line_leaves_is_there_for_the_next_and_a_file_for_the_next_program(home):
    one = "sh -c 'read line; echo got $line'"
    assert esther("--host", "localhost", "-c", one, "-c", "true", "-c", "cat", stdin="a\nb\nc\n").out == "got a\nb\nc\n"
    Path("list").write_text("".join(f"{n}\n" for n in range(1_000_000)))
    assert command(["sh", "-c", '(esther --host localhost -c "$0"; head -1) < list', one]).out == "got 0\n1\n"


def test_a_line_does_not_wait_for_input_that_it_does_not_read(home):
    assert command(["sh", "-c", "yes | esther --host localhost -c 'head -1'"]).out == "y\n"
    with subprocess.Popen([ESTHER, "--host", "localhost", "-c", "true"], stdin=subprocess.PIPE) as caller:
        assert caller.wait(100) == 0


def test_the_callers_death_is_not_the_end_of_the_input(home):
    line = "sh -c 'echo $$ > pid; cat > part && touch whole'"
    with subprocess.Popen([ESTHER, "--host", "localhost", "-c", line], stdin=subprocess.PIPE, bufsize=0) as caller:
        caller.stdin.write(b"half")
        eventually(lambda: os.path.exists("part") and Path("part").read_text() == "half")
        caller.send_signal(signal.SIGKILL)
        eventually(lambda: not is_running(int(Path("pid").read_text())))
    assert not os.path.exists("whole")


@pytest.mark.parametrize(
    "line",
    [
        'on "localhost" $(cat > f)',
        'onEach ["localhost"] $(sort -r | gzip > f)',
        'on "localhost" (on "localhost" $(tee f))',
        'on "localhost" (stdinLines |> writeLines "f")',
    ],
)
def test_an_action_of_on_does_not_take_the_callers_input_for_empty(home, line):
    Path("f").write_text("old")
    _, err, status = esther("-c", line, stdin="new\n")
    assert "reads standard input, which `on` does not pass on" in err
    assert (status, Path("f").read_text()) == (1, "old")


def test_any_other_program_under_on_gets_an_error_from_reading(home):
    line = 'on "localhost" $(sed s/a/b/)'
    assert esther("-c", line, stdin="a\n").status == 1
    assert esther("-c", line).status == 0


def test_on_leaves_the_input_to_the_caller_who_can_send_it_as_a_value(home):
    unread = 'on "localhost" $(cat < /dev/null; echo a | cat > f; cat f > g)'
    sent = 'stdinLines >>= \\text -> on "localhost" (pure text |> $(cat > f))'
    assert esther("-c", unread, "-c", sent, stdin="new\n").status == 0
    assert (Path("f").read_text(), Path("g").read_text()) == ("new\n", "a\n")
