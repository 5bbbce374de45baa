"""Job control on a real terminal, and `&` without one."""

import grp
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from support import sshd
from support.jobs import Prompt, state
from support.processes import eventually, is_running
from support.shells import ESTHER, esther
from support.terminal import ctrl

HOLD = "sh -c 'echo $$ > pid; echo rea\\dy; exec sleep 300'"


def needs(program, package):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs the package {package}")


@pytest.fixture
def prompt(home):
    with Prompt(columns=200, env={"TERM": "screen", "LESS": "", "LESSHISTFILE": "-"}) as terminal:
        yield terminal


def held():
    return int(Path("pid").read_text())


def test_ctrl_c_stops_every_kind_of_line(prompt):
    for line in (
        'println ("rea" +++ "dy") >>| println (length [1..])',
        HOLD,
        f"{HOLD} | cat",
        f"{HOLD} && echo never; echo never",
        f"[1..] |> map toString |> {HOLD}",
        f"{HOLD} |> mapM_ println",
        'on "localhost" (println ("rea" +++ "dy") >>| sleep 300)',
    ):
        prompt.start(line)
        prompt.press(ctrl("c"), "Interrupted")
        assert prompt.answer("echo $?") == ["130"], line
        assert not Path("pid").exists() or state(held()) is None
    prompt.assert_sound()


def test_a_pipeline_is_one_group_that_stops_and_goes_on(prompt):
    prompt.start(f"{HOLD} | cat")
    members = [each["pid"] for each in prompt.family() if each["group"] == prompt.foreground()]
    assert sorted(members) == sorted([held(), prompt.named("cat")])
    prompt.press(ctrl("z"), "[1]+  Stopped")
    assert [state(each) for each in members] == ["T", "T"]
    assert prompt.answer("echo $?") == ["148"]
    assert prompt.answer("jobs -p") == [str(held())]
    prompt.enter("bg")
    assert "T" not in [state(each) for each in members]
    assert re.fullmatch(r"\[1\]\+  Running +sh -c .* \| cat &", prompt.answer("jobs | cat")[0])
    prompt.resume()
    prompt.press(ctrl("c"), "Interrupted")
    assert prompt.answer("jobs") == [] and [state(each) for each in members] == [None, None]


def test_a_list_stops_as_a_whole(prompt):
    prompt.start("sh -c 'echo rea\\dy; read a' && touch after && sh -c 'exit 3'")
    prompt.press(ctrl("z"), "Stopped")
    assert not Path("after").exists()
    prompt.resume()
    prompt.press("go\r", "go")
    assert Path("after").exists() and prompt.answer("echo $?") == ["3"]


def test_jobs_are_named_killed_and_announced_once(prompt):
    prompt.enter("!sleep 300 & tail -f /dev/null &")
    assert [line.split()[:3] for line in prompt.answer("jobs")] == [
        ["[1]-", "Running", "sleep"],
        ["[2]+", "Running", "tail"],
    ]
    tail = prompt.named("tail")
    assert prompt.answer("echo $!") == [str(tail)]
    assert prompt.answer("fg %7")[0] == "esther: fg: %7: no such job"
    os.kill(tail, signal.SIGTERM)
    prompt.wait_until(lambda: state(tail) is None)
    assert re.fullmatch(r"\[2\]\+  Terminated +tail -f /dev/null", *prompt.answer(""))
    assert prompt.answer("") == []
    assert prompt.answer("kill -KILL %sl; wait %1; echo $?") == ["137"]
    assert prompt.answer("fg") == ["esther: fg: %+: no such job"]


def test_a_job_that_reads_the_terminal_waits_for_the_foreground(prompt):
    prompt.enter("sh -c 'read a; echo got $a' &")
    assert "Stopped (tty input)" in prompt.answer("wait; jobs")[0]
    prompt.resume()
    prompt.press("this\r", "got this")


def test_a_pipeline_that_is_stopped_as_it_starts_stops_whole(prompt):
    prompt.enter("cat | cat | cat | cat | cat &")
    assert "Stopped (tty input)" in prompt.answer("wait; jobs")[0]


def test_ctrl_z_in_a_dry_run_lets_a_real_program_go_on(home):
    with Prompt("--dry-run", columns=200) as prompt:
        prompt.start("readOnly $(sh -c 'echo rea\\dy; read a; echo got $a')")
        prompt.send(ctrl("z"))
        prompt.wait_for("cannot be suspended, as this is a dry run")
        prompt.press("this\r", "got this")
        assert b"dry run: kill" not in prompt.received


def test_each_job_keeps_its_modes_and_stty_sets_the_shells(prompt):
    prompt.enter("stty -ixon")
    prompt.start("sh -c 'stty -icanon -echo; echo rea\\dy; exec sleep 300'")
    prompt.press(ctrl("z"), "Stopped")
    prompt.assert_sound()
    prompt.resume()
    assert not prompt.is_cooked()
    prompt.press(ctrl("c"), "Interrupted")
    prompt.enter("do { $(sh -c 'stty raw -echo; kill -9 $$'); pure 1 }")
    prompt.assert_sound()
    assert "-ixon" in " ".join(prompt.answer("stty -a"))


def test_ctrl_z_makes_a_job_of_a_typed_line_and_cleans_up_only_once(prompt):
    os.mkfifo("gate")
    gate = os.open("gate", os.O_RDWR)
    prompt.start('finally (println ("rea" +++ "dy") >>| (readLines "gate" |> hd)) (appendLines "log" ["end"])')
    prompt.press(ctrl("z"), "[1]+  Stopped")
    prompt.assert_sound()
    assert not Path("log").exists()
    prompt.resume()
    prompt.press(ctrl("z"), "[1]+  Stopped")
    prompt.resume()
    os.write(gate, b"passed\n")
    prompt.wait_for('"passed" :: String')
    prompt.wait_for_prompt()
    os.close(gate)
    assert Path("log").read_text() == "end\n" and prompt.answer("jobs") == []


def test_a_suspended_line_still_binds_and_saves(prompt):
    reading = '(println ("rea" +++ "dy") >>| (readLines "gate" |> take 1 |> map size |> sum))'
    prompt.enter("let total = 0")
    os.mkfifo("gate")
    gate = os.open("gate", os.O_RDWR)
    for line in f"n <- {reading}", f"(a, b) <- {reading} |> \\k -> (k, [k, k + 1])", f"{reading} >> total":
        prompt.start(line)
        prompt.press(ctrl("z"), "[1]+  Stopped")
        os.write(gate, b"four\n")
        prompt.enter("bg; wait")
    os.close(gate)
    assert prompt.answer("[n, a, b !! 1, total]") == ["[4,4,5,4] :: [Int]"]


def test_the_next_line_has_what_a_job_bound_while_it_was_typed(prompt):
    os.mkfifo("gate")
    gate = os.open("gate", os.O_RDWR)
    prompt.start('n <- println ("rea" +++ "dy") >>| (readLines "gate" |> hd |> size)')
    prompt.press(ctrl("z"), "[1]+  Stopped")
    job = int(prompt.answer("jobs -p")[0])
    prompt.enter("bg")
    os.write(gate, b"four\n")
    eventually(lambda: not is_running(job))
    os.close(gate)
    assert "5 :: Int" in prompt.answer("n + 1")


def test_a_suspended_computation_leaves_names_whole(prompt):
    prompt.enter("let evens = filter isEven [1..]")
    prompt.start('println ("rea" +++ "dy") >>| println (length evens)')
    prompt.press(ctrl("z"), "Stopped")
    assert prompt.answer("evens !! 1000") == ["2002 :: Int"]
    assert prompt.answer("kill %1; wait %1; echo $?") == ["143"]


@pytest.mark.parametrize("name", ["STOP", "TSTP"])
def test_a_program_that_stops_its_whole_group_leaves_the_shell_running(prompt, name):
    editor = f"sh -c 'kill -{name} 0; echo ba\\ck'"
    for line, last in (
        (f"do {{ $({editor}); pure 1 }}", "1 :: Int"),
        (f"{editor} | cat | cat |> hd", '"back" :: String'),
        (f'["a"] |> {editor} |> hd', '"back" :: String'),
        (f'["a"] |> {editor} | cat', "back"),
    ):
        assert "Stopped" in prompt.answer(line)[-1]
        assert prompt.answer("fg")[-1] == last
    prompt.start(f"do {{ $({HOLD}); sleep 300 }}")
    prompt.press(ctrl("c"), "Interrupted")
    prompt.assert_sound()


def test_the_terminal_comes_back_from_a_program_that_a_line_reads(prompt):
    asking = "$(sh -c 'echo rea\\dy >&2; read a; echo $a')"
    prompt.start(f"{asking} |> \\lines -> println (hd lines) >>| sleep 300")
    prompt.start("this", "this")
    prompt.wait_until(lambda: prompt.foreground() == prompt.child.pid)
    prompt.press(ctrl("c"), "Interrupted")
    prompt.start(f"{asking} |> length")
    prompt.wait_until(lambda: prompt.foreground() != prompt.child.pid)
    prompt.press(ctrl("c"), "Interrupted")
    prompt.assert_sound()


def test_a_typed_job_is_awaited_or_brought_to_the_foreground(prompt):
    assert "job1 :: Process Int" in prompt.answer("sum [1..100] &")
    assert prompt.answer("wait job1") == ["5050 :: Int"]
    os.mkfifo("gate")
    prompt.enter('p <- readLines "gate" |> length &')
    prompt.resume()
    Path("gate").write_text("a\nb\n")
    prompt.wait_for("2 :: Int")
    prompt.wait_for_prompt()
    assert prompt.answer("wait p |> (\\n -> n + 1)") == ["3 :: Int"]
    prompt.enter("q <- sleep 300 &")
    prompt.start('println ("rea" +++ "dy") >>| wait q')
    prompt.press(ctrl("c"), "Interrupted")
    assert "Running" in prompt.answer("jobs")[0]


def test_a_line_that_feeds_a_program_still_acts_on_the_shell(prompt):
    os.mkdir("inner")
    assert prompt.answer('(setEnv "MARK" "set" >>| cd "inner" >>| pure ["x"]) |> cat') == ["x"]
    assert prompt.answer("sh -c 'echo $MARK ${PWD##*/}'") == ["set inner"]
    assert prompt.answer("[toString (1 / 0)] |> cat") == ["*** Division by zero ***"]


@pytest.mark.parametrize("keys", ["exit\r", ctrl("d")])
def test_leaving_with_a_stopped_job_warns_once(prompt, keys):
    prompt.enter("tail -f /dev/null > /dev/null 2>&1 &")
    prompt.start(HOLD)
    prompt.press(ctrl("z"), "Stopped")
    prompt.press(keys, "There are stopped jobs")
    tail, stopped = prompt.named("tail"), held()
    prompt.send(keys)
    eventually(lambda: state(prompt.child.pid) is None and state(stopped) is None)
    assert state(tail) is not None


def test_a_hang_up_reaches_all_jobs_but_those_disowned(prompt):
    prompt.enter("tail -f /dev/null & disown")
    prompt.enter("sleep 300 &")
    prompt.enter("!sleep 300 | cat &")
    prompt.start(HOLD)
    prompt.press(ctrl("z"), "Stopped")
    prompt.start(HOLD)
    os.kill(prompt.child.pid, signal.SIGHUP)
    eventually(lambda: [each["name"] for each in prompt.family()] == ["tail"])


@needs("vim.tiny", "vim-tiny")
def test_vim_is_suspended_resumed_and_killed(prompt):
    Path("text").write_text("first\n")
    prompt.start("vim.tiny -n -u NONE text", "first")
    prompt.press(ctrl("z"), "Stopped")
    prompt.assert_sound()
    prompt.start("fg", "first")
    prompt.press("osecond\x1b:wq\r", "written")
    assert Path("text").read_text() == "first\nsecond\n"
    prompt.start("vim.tiny -n -u NONE text", "second")
    seen = len(prompt.received)
    os.kill(prompt.named("vim"), signal.SIGKILL)
    prompt.wait_until(lambda: b"killed by SIGKILL" in prompt.received[seen:])  # On the screen it may be wrapped.
    prompt.wait_for_prompt()
    assert b"\x1b[?1049l" in prompt.received[seen:]
    prompt.assert_sound()


@needs("less", "less")
@pytest.mark.parametrize("line", ["[1..] |> map toString |> less", "seq 1000 | less", "seq 1000 |> take 500 |> less"])
def test_less_is_suspended_resumed_and_left(prompt, line):
    prompt.start(line, "39\r")
    # less overlooks a signal that comes just before it reads a key.
    prompt.wait_until(lambda: prompt.before_cursor() == ":" and state(prompt.named("less")) == "S")
    prompt.press(ctrl("z"), "Stopped")
    prompt.wait_until(lambda: state(prompt.named("less")) == "T")
    prompt.assert_sound()
    prompt.start("fg", "39\r")
    prompt.send(" ")
    prompt.wait_for("78")
    prompt.send("q")
    prompt.wait_for_prompt()
    assert prompt.answer("echo $?; jobs") == ["0"]
    prompt.assert_sound()


@pytest.fixture
def ssh(home, tmp_path):
    """The command that logs in to an sshd on loopback."""
    with subprocess.Popen([*sshd.configure(tmp_path, "far"), "-e"], stderr=subprocess.PIPE) as server:
        try:
            assert any(b"listening" in line for line in server.stderr)
            os.symlink(tmp_path / "ssh_config", "ssh_config")
            yield "ssh -F ssh_config -t far"
        finally:
            server.terminate()


def test_ssh_is_suspended_resumed_and_killed(prompt, ssh):
    if os.geteuid() and os.stat(f"/proc/{prompt.child.pid}/fd/0").st_gid != grp.getgrnam("tty").gr_gid:
        pytest.skip("on this machine, sshd can give a terminal to the group tty only as root")
    prompt.start(f"{ssh} 'echo rea\\dy $(stty size); while read a; do echo got $a; done'", "ready 40 200")
    prompt.press("\r~" + ctrl("z"), "Stopped")
    prompt.assert_sound()
    prompt.resume()
    prompt.wait_until(lambda: not prompt.is_cooked())
    prompt.start("this", "got this")
    os.kill(prompt.named("ssh"), signal.SIGKILL)
    prompt.wait_for("killed by SIGKILL")
    prompt.wait_for_prompt()
    prompt.assert_sound()


def test_the_terminal_goes_back_to_the_program_that_started_the_shell(home):
    with Prompt("-c", f'{ESTHER}; read a; echo "got $a"', program="/bin/sh") as prompt:
        prompt.start(HOLD)
        prompt.press(ctrl("z"), "Stopped")
        prompt.enter("kill %1; wait")
        prompt.send("exit\r")
        prompt.wait_until(lambda: prompt.foreground() == prompt.child.pid)
        prompt.start("this", "got this")


def lines(*each):
    return [word for line in each for word in ("-c", line)]


def test_typed_jobs_work_without_a_terminal(home):
    assert esther(*lines("let job1 = 0", "{n = 6 * 7} &", "wait it", "wait job2 |> .n", "job1")) == (
        "job1 :: Int\njob2 :: Process {n :: Int}\n{n = 42} :: {n :: Int}\n42 :: Int\n0 :: Int\n", "", 0,
    )  # fmt: skip
    piped = "p <- 1 / 0 &\ntry (wait p) |> isOk\nq <- sleep 300 &\ncancel q\nmonitor (famkeId q) |> isOk\n"
    piped += "7 >> seven &\nwait\nseven\n"
    assert esther("--out", "raw", stdin=piped) == ("p :: Process Int\nFalse\nq :: Process UNIT\nFalse\n7\n7\n", "", 0)
    assert esther(*lines("p <- $(echo a) &", "wait p")).out.endswith('["a"] :: [String]\n')
    assert esther(*lines("[1..3] |> map toString |> wc -l &", "wait")) == ("3\n", "", 0)
    assert esther(*lines("do\n  println 1\n  println 2 &", "wait")) == ("1\n2\n", "", 0)
    assert esther(*lines("println (1 / 0) &", "wait %1")) == ("", "*** Division by zero ***\n", 1)
    assert esther(*lines("1 + True &")).status == 2
    assert "takes one name" in esther(*lines("(a, b) <- pure (1, 2) &")).err


def test_commands_in_the_background_without_a_terminal(home):
    assert esther(*lines("cat & wait", "cat"), stdin="kept\n") == ("kept\n", "", 0)
    assert esther(*lines("sh -c 'exit 3' & wait $!")).status == 3
    assert esther(*lines("cd / && pwd & wait; pwd")).out == f"/\n{os.getcwd()}\n"
    assert esther(*lines("$(echo a & wait; (echo b; echo c) &) |> length")).out == "3 :: Int\n"
    assert esther("--out", "raw", *lines("shQuote $(a && b & c; d &)")).out == "a && b & c; d &\n"
    assert "only at the prompt" in esther(*lines("true & fg")).err


def test_a_dry_run_stays_dry(home):
    outcome = esther(
        "--dry-run", *lines("!touch a &", 'writeFile "b" "x" >>| pure 1 &', "wait it", "wait", 'readFile "b"')
    )
    assert outcome.out.endswith('1 :: Int\n"x" :: String\n') and "touch a" in outcome.err
    assert outcome.status == 0 and os.listdir() == []


def test_a_job_rewrites_a_file_that_it_reads(prompt):
    for name in "fg":
        Path(name).write_text("b\na\n")
    prompt.answer("sort f > f")
    prompt.answer("cat g | sort > g & wait")
    assert {each.name: each.read_text() for each in Path().iterdir()} == {"f": "a\nb\n", "g": "a\nb\n"}
    prompt.assert_sound()
