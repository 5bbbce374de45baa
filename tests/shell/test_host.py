"""A terminal on another host: the prompt and the lines of `esther --host`, and `onTerminal`."""

import os
import shutil
import signal
import subprocess
import termios
from pathlib import Path

import pytest
from support.processes import eventually, is_running
from support.shells import ESTHER, esther
from support.terminal import ENTER, ESCAPE, TAB, Terminal, ctrl

HOLD = "sh -c 'echo $$ $PPID > pids; echo rea\\dy; exec sleep 300'"
WIDE = 300  # The prompt holds the test's folder, however long its path, and no line may wrap.


def interrupt(terminal, line):
    terminal.send(ctrl("l"))
    terminal.wait_until(lambda: "ready" not in terminal.text())
    terminal.send(line + ENTER)
    terminal.wait_for("ready")
    terminal.send(ctrl("c"))


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def modes(terminal):
    return termios.tcgetattr(terminal.child.child_fd)


def held():
    """Return the process of `HOLD`, and that of the shell which started it."""
    return map(int, Path("pids").read_text().split())


def in_sh(script, **variables):
    path = f"{Path(ESTHER).parent}:{os.environ['PATH']}"
    return Terminal("-c", script, program="sh", prompt=None, columns=WIDE, env={"PATH": path, **variables})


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
            terminal.wait_for("^C")
            terminal.wait_for_prompt()
        terminal.enter("echo status $?")
        terminal.enter("evens !! 1000")
        terminal.enter("echo open > gate")
        terminal.enter("wait job")
        assert {"status 130", "2002 :: Int", '["open"] :: [String]'} <= set(terminal.lines())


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


def test_jobs_stop_and_go_on_and_the_status_comes_back(home):
    with Terminal("--host", "localhost", columns=WIDE) as terminal:
        terminal.send('println ("fir" +++ "st") >>| sleep 300' + ENTER)
        terminal.wait_for("first")
        terminal.send(ctrl("z"))
        terminal.wait_for("Stopped")
        terminal.wait_for_prompt()
        terminal.enter("kill %1; wait %1")
        interrupt(terminal, HOLD)
        terminal.wait_for("^C")
        terminal.wait_for_prompt()
        terminal.send(ctrl("l") + "sh -c 'echo st\\eady; read a; echo got $a'" + ENTER)
        terminal.wait_for("steady")
        terminal.send(ctrl("z"))
        terminal.wait_for("Stopped")
        terminal.wait_for_prompt()
        terminal.enter("bg")
        terminal.enter("wait; jobs")
        assert "Stopped (tty input)" in terminal.text()
        terminal.send(ctrl("l") + "fg" + ENTER)
        terminal.wait_for("fg\nsh -c")
        terminal.send("it" + ENTER)
        terminal.wait_for("got it")
        terminal.wait_for_prompt()
        terminal.send("exit 7" + ENTER)
        assert terminal.wait_for_exit() == 7


@needs("vim.tiny")
@needs("less")
def test_an_editor_and_a_pager_have_the_screen_and_its_size(home, node):
    web = node("web1")
    text = "".join(f"{n} é ~~~\n~.\n" for n in range(3000))
    with Terminal("--host", "web1", columns=WIDE, rows=20, env={"TERM": "linux"}) as terminal:
        terminal.enter("echo $TERM; stty size")
        assert {"linux", f"20 {WIDE}"} <= set(terminal.lines())
        terminal.send("vim.tiny -u NONE -N -n -b notes" + ENTER)
        terminal.wait_until(lambda: terminal.lines()[18] == "~")
        terminal.send("ione" + ESCAPE + ctrl("z"))
        terminal.wait_for("Stopped")
        terminal.wait_for_prompt()
        terminal.send(ctrl("l") + "fg" + ENTER)
        terminal.wait_until(lambda: terminal.lines()[0] == "one" and "Stopped" not in terminal.text())
        terminal.screen.resize(30, WIDE)
        terminal.child.setwinsize(30, WIDE)
        terminal.send(ctrl("l"))  # Vim can miss a signal that comes just before it waits for a key.
        terminal.wait_until(lambda: terminal.lines()[28] == "~")
        terminal.send(":wq" + ENTER)
        terminal.wait_for_prompt()
        assert (web.folder / "notes").read_text() == "one\n"
        terminal.send("sh -c 'stty -echo; echo rea\\dy; cat > pasted; stty echo'" + ENTER)
        terminal.wait_for("ready")
        terminal.send(text + "end\n")
        eventually(lambda: (web.folder / "pasted").exists() and (web.folder / "pasted").read_text() == text + "end\n")
        terminal.send(ctrl("d"))
        terminal.wait_for_prompt()
        terminal.send("less -f pasted" + ENTER + "G")
        terminal.wait_for("(END)")


def test_a_password_is_not_shown_and_redirected_streams_are_exact(home):
    Path("ask.py").write_text(
        "import getpass, os; os.write(1, getpass.getpass().encode() + b'\\n'); os.write(2, b'e\\n')"
    )
    with in_sh("stty erase ^H; esther --host localhost -c 'python3 ask.py' -c 'exit 3' > out 2> err") as terminal:
        terminal.wait_for("Password:")
        terminal.send("secrx\bet" + ENTER)
        assert (terminal.wait_for_exit(), terminal.text()) == (3, "Password:")
    assert (Path("out").read_bytes(), Path("err").read_bytes()) == (b"secret\n", b"e\n")


def test_lines_and_scripts_get_a_terminal_unless_they_are_in_a_pipeline(home):
    Path("s.est").write_text("Start = run $(sh -c 'test -t 0 && test -t 1 && echo script')")
    run = "esther --host localhost"
    script = f"{run} s.est; {run} -c 'seq 2' -c tty | od -An -c | head -1; echo a | {run} -c tty; {run} -c 'seq 3000'"
    with in_sh(script) as terminal:
        assert terminal.wait_for_exit() == 0
    lines = terminal.received.decode().split("\r\n")
    assert lines[0] == "script" and lines[1].split()[:7] == ["1", "\\n", "2", "\\n", "n", "o", "t"]
    assert lines[2:] == ["not a tty", *map(str, range(1, 3001)), ""]


def test_keys_typed_before_the_host_answers_reach_it(home):
    with Terminal("--host", "localhost", "-c", "cat > typed", prompt=None) as terminal:
        terminal.send("text" + ENTER + ctrl("d"))
        assert (terminal.wait_for_exit(), Path("typed").read_text()) == (0, "text\n")


def test_ctrl_c_ends_a_flood_with_little_more_to_show(home):
    with Terminal("--host", "localhost", "-c", "sh -c 'echo $$ $PPID > pids; exec yes'", prompt=None) as terminal:
        terminal.child.expect_exact(b"y\r\n" * 100, timeout=60)
        terminal.send(ctrl("c"))
        program, _ = held()
        eventually(lambda: not is_running(program))  # Though nothing reads its output.
        terminal.child.timeout = 60
        assert len(terminal.child.read()) < 400_000 and terminal.child.wait() == 130


@pytest.mark.parametrize("ending", ["escape", "terminated", "lost"])
def test_the_terminal_is_restored_and_the_programs_end_however_it_stops(home, ending):
    os.mkfifo("gate")
    script = """sh -c 'echo $$ > caller; exec "$@"' - esther --host localhost -c "$HOLD"; echo "status $?"; cat gate"""
    with in_sh("echo go; read a; " + script, HOLD=HOLD) as terminal:
        terminal.wait_for("go")
        before = modes(terminal)
        terminal.send(ENTER)
        terminal.wait_for("ready")
        program, shell = held()
        assert modes(terminal) != before
        if ending == "escape":
            os.kill(shell, signal.SIGSTOP)
            for key in ENTER + "~.":
                terminal.send(key)
            terminal.wait_for("Hung up on localhost")
        elif ending == "terminated":
            os.kill(int(Path("caller").read_text()), signal.SIGTERM)
        else:
            subprocess.run([Path(ESTHER).with_name("famke"), "stop"], check=True)
        terminal.wait_for("status 143" if ending == "terminated" else "status 1")
        assert modes(terminal) == before and b"\x1b[?1049l" in terminal.received
        eventually(lambda: not is_running(program) and not is_running(shell))


def test_the_callers_death_ends_the_jobs_and_leaving_does_not(home):
    with Terminal("--host", "localhost", columns=WIDE) as terminal:
        terminal.send(HOLD + " &" + ENTER)
        terminal.wait_until(lambda: b"ready" in terminal.received)
        terminal.child.kill(signal.SIGKILL)
        eventually(lambda: not any(map(is_running, held())))
    Path("start.sh").write_text("(cat gate && echo noise && touch alive) &")
    os.mkfifo("gate")
    with Terminal("--host", "localhost", "-c", "sh start.sh", prompt=None) as terminal:
        assert terminal.wait_for_exit() == 0
    Path("gate").write_text("")
    eventually(Path("alive").exists)


def test_a_dry_run_at_the_hosts_prompt_changes_nothing(home):
    with Terminal("--dry-run", "--host", "localhost", columns=WIDE) as terminal:
        terminal.enter('writeLines "made" ["a"]')
        terminal.send(ctrl("d"))
        assert terminal.wait_for_exit() == 0
    assert terminal.text().count("made") == 2 and not Path("made").exists()


@needs("top")
@needs("ssh-keygen")
def test_on_terminal_lends_the_terminal_to_one_command(home, node):
    web = node("web1")
    with Terminal(columns=WIDE) as terminal:
        terminal.send('onTerminal "web1" $(top)' + ENTER)
        terminal.wait_for("COMMAND")
        terminal.send("q")
        terminal.wait_for_prompt()
        terminal.send(ctrl("l") + 'onTerminal "web1" $(ssh-keygen -q -t ed25519 -f key) >>| pure (6 * 7)' + ENTER)
        for question in "(empty for no passphrase):", "again:":
            terminal.wait_for(question)
            terminal.send("hidden words" + ENTER)
        terminal.wait_for("42 :: Int")
        assert b"hidden" not in terminal.received
        subprocess.run(["ssh-keygen", "-y", "-P", "hidden words", "-f", web.folder / "key"], check=True)
        terminal.wait_for_prompt()
        terminal.enter("""onTerminal "web1" $(sh -c 'echo la\\st; exit 3')""")
        assert "\nlast\n*** web1: " in terminal.text() and "status 3" in terminal.text()
        interrupt(terminal, f'try (onTerminal "web1" $({HOLD})) >>| writeLines "after" []')
        terminal.wait_for("Interrupted")
        terminal.wait_for_prompt()
        assert not Path("after").exists()
        terminal.enter('onAll ["web1"] (onTerminal "localhost" $(touch made)) >>= raiseFailures')
        assert "an action that runs on a host has none" in terminal.text() and not (web.folder / "made").exists()


def test_on_terminal_runs_nothing_without_a_terminal_or_in_a_dry_run(home):
    line = 'onTerminal "localhost" $(touch made)'
    _, err, status = esther("-c", line)
    assert status == 1 and "`onTerminal` needs a terminal, but standard input is not one" in err
    with Terminal("--dry-run", "-c", line, prompt=None) as terminal:
        assert terminal.wait_for_exit() == 0 and "`touch made` on a terminal of localhost (skipped)" in terminal.text()
    assert not Path("made").exists()


def test_on_terminal_goes_through_ssh_alone_where_there_is_no_python(home, bare_host):
    (web := bare_host("web1")).without_python()
    ask = """onTerminal "web1" $(sh -c 'test -t 1 && printf "100%% %s? " "$0"; read a; echo $a > got; exit 3' "é's")"""
    with Terminal("-c", ask, prompt=None, columns=WIDE) as terminal:
        terminal.wait_for("100% é's?")
        terminal.send("yes" + ENTER)
        assert terminal.wait_for_exit() == 1 and "exited with status 3" in terminal.text()
    assert (web.folder / "got").read_text() == "yes\n"
