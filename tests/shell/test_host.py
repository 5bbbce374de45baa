"""The prompt of `esther --host`."""

import os
import re
import signal
import time
from pathlib import Path

from support.terminal import ENTER, TAB, Terminal, ctrl

WIDE = 300  # The prompt holds the test's folder, however long its path, and no line may wrap.


def interrupt(terminal, line):
    terminal.send(ctrl("l"))
    terminal.wait_until(lambda: "ready" not in terminal.text())
    terminal.send(line + ENTER)
    terminal.wait_for("ready")
    terminal.send(ctrl("c"))


def is_pending(process, number):
    mask = re.search(r"ShdPnd:\s*(\w+)", Path(f"/proc/{process}/status").read_text())[1]
    return int(mask, 16) >> (number - 1) & 1


def test_types_colours_and_completions_come_from_the_host(home, node):
    web = node("web1")
    with Terminal("--host", "web1", columns=WIDE) as terminal:
        assert terminal.before_cursor().startswith("1:web1:/")
        terminal.enter(f"cd {web.folder}")
        terminal.enter("date = [{width = 1}]")
        terminal.enter("let faraway = date")
        terminal.send("faraw" + TAB + " |> map (\\r -> r.wi" + TAB + ")")
        terminal.wait_for("r.width)\n:: [Int]")
        terminal.send(" |> lenght")
        terminal.wait_for("did you mean `length`?")
        terminal.send(ctrl("u") + "date |> length")
        terminal.wait_for("length\n:: Int")
        assert terminal.cell("date |>").fg == "default"  # Here it would be a program.
        terminal.send(ctrl("u") + "(40 +\r2)\r")
        terminal.wait_for("42 :: Int")


def test_ctrl_c_keeps_the_names_and_jobs_of_the_host(home):
    os.mkfifo("gate")
    with Terminal("--host", "localhost", columns=WIDE) as terminal:
        terminal.enter("let evens = filter isEven [1..]")
        terminal.enter("job <- $(cat gate) &")
        for line in 'println ("rea" +++ "dy") >>| println (length evens)', "sh -c 'echo rea\\dy; exec sleep 300'":
            interrupt(terminal, line)
            terminal.wait_for("Interrupted")
            terminal.wait_for_prompt()
            assert terminal.text().count("Interrupted") == 1
        terminal.enter("echo status $?")
        terminal.enter("evens !! 1000")
        terminal.enter("echo open > gate")
        terminal.enter("wait job")
        assert {"status 130", "2002 :: Int", '["open"] :: [String]'} <= set(terminal.lines())


def test_a_shell_that_does_not_stop_is_ended_only_after_a_warning(home):
    with Terminal("--host", "localhost", columns=WIDE) as terminal:
        interrupt(terminal, "sh -c 'echo $PPID > pid; kill -STOP $PPID; echo rea\\dy'")
        terminal.wait_until(lambda: is_pending(int(Path("pid").read_text()), signal.SIGINT))
        terminal.send(ctrl("c"))
        terminal.wait_for("Ctrl-C again ends the shell there")
        time.sleep(1.01)  # Until then the user cannot have read it.
        terminal.send(ctrl("c"))
        terminal.wait_for("Ended the shell on localhost")
        terminal.wait_for_prompt()
        terminal.enter("6 * 7")
        assert "42 :: Int" in terminal.lines()


def test_an_unknown_host_gets_no_prompt(home):
    with Terminal("--host", "nowhere", prompt=None) as terminal:
        assert terminal.wait_for_exit() == 1 and 'no host named "nowhere"' in terminal.text()


def test_a_line_reads_what_is_typed_and_what_it_leaves_is_run(home):
    os.mkfifo("gate")
    with Terminal("--host", "localhost", columns=WIDE) as terminal:
        terminal.send("sh -c 'echo rea\\dy; cat > typed'" + ENTER)
        terminal.wait_for("ready")
        terminal.send("text" + ENTER + ctrl("d"))
        terminal.wait_for_prompt()
        assert Path("typed").read_text() == "text\n"
        terminal.send("sh -c 'echo st\\eady; cat gate'" + ENTER)
        terminal.wait_for("steady")
        terminal.send("6 * 7" + ENTER)
        terminal.wait_for("6 * 7")
        Path("gate").write_text("")
        terminal.wait_for("42 :: Int")
