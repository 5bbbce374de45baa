"""The prompt, on a real terminal."""

import os

import pexpect
import pytest
from support.shells import ESTHER


@pytest.fixture
def terminal(home):
    child = pexpect.spawn(
        ESTHER, encoding="utf-8", timeout=60, env={**os.environ, "TERM": "dumb"}, dimensions=(24, 400)
    )
    child.expect_exact(f"1:{os.getcwd()}> ")
    yield child
    child.close(force=True)


def test_lines_are_numbered_and_a_failure_does_not_end_the_shell(terminal):
    terminal.sendline("40 + 2")
    terminal.expect_exact("42 :: Int\r\n2:")
    terminal.sendline("1 / 0")
    terminal.expect_exact("*** Division by zero ***\r\n3:")
    terminal.sendeof()
    terminal.expect(pexpect.EOF)
    assert terminal.wait() == 0


def test_an_unfinished_line_goes_on(terminal):
    for line in "(1 +", "2)":
        terminal.sendline(line)
    terminal.expect_exact("3 :: Int")
    for line in "f n = case n of", "  0 -> 'z'", "  _ -> 's'", "", "f 5":
        terminal.sendline(line)
    assert terminal.expect_exact(["'s' :: Char", "***"]) == 0


def test_ctrl_c_stops_a_line_and_leaves_no_name_broken(terminal):
    terminal.sendline("let nats = [1..]; evens = filter isEven nats")
    terminal.sendline('println ("start" +++ "ed") >>| println (length evens)')
    terminal.expect_exact("started")
    terminal.sendintr()
    terminal.expect_exact("*** Interrupted ***")
    terminal.sendline("evens !! 300000")
    assert terminal.expect_exact(["600002 :: Int", "***"]) == 0


def test_ctrl_c_gives_status_130_and_stops_a_remote_action(home):
    line = 'on "localhost" (getPid >>= println >>| pure (length [1..]))'
    child = pexpect.spawn(ESTHER, ["-c", line], encoding="utf-8", timeout=60)
    child.expect(r"\d+\r\n")
    child.sendintr()
    child.expect(pexpect.EOF)
    assert child.wait() == 130


def test_a_command_alone_has_the_terminal(terminal):
    terminal.sendline("""sh -c 'test -t 0 && test -t 1 && read answer && echo "got $answer"'""")
    terminal.sendline("this")
    terminal.expect_exact("got this")
    terminal.sendline("[\"piped\"] |> sh -c 'test -t 1 && tr a-z A-Z'")
    assert terminal.expect_exact(["PIPED", "***"]) == 0


def test_ctrl_c_is_left_to_a_program_that_handles_it(terminal):
    terminal.sendline(
        """sh -c 'trap "echo ca\\ught" INT; echo rea\\dy; until read b; do :; done; echo "still $b"'; echo ne\\xt"""
    )
    terminal.expect_exact("ready")
    terminal.sendintr()
    terminal.expect_exact("caught")
    terminal.sendline("here")
    assert terminal.expect_exact(["next", "Interrupted"]) == 0


def test_ctrl_c_that_kills_a_program_ends_the_whole_line(terminal):
    terminal.sendline("sh -c 'echo rea\\dy; exec sleep 300'; echo ne\\xt")
    terminal.expect_exact("ready")
    terminal.sendintr()
    assert terminal.expect_exact(["next", "*** Interrupted ***"]) == 1


def test_the_prompt_follows_cd_and_exit_ends_the_shell(terminal):
    terminal.sendline("cd /")
    terminal.expect_exact("2:/> ")
    terminal.sendline("exit 4")
    terminal.expect(pexpect.EOF)
    assert terminal.wait() == 4
