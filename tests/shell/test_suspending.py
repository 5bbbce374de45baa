"""Ctrl-Z in the middle of a line that has programs, hosts or workers. Each line is held up by a file, not by time."""

import os
from pathlib import Path

import pytest
from support.jobs import Prompt, state
from support.processes import eventually, is_running
from support.terminal import ctrl

import esther


def gated(then="echo passed", sign="echo rea\\dy >&2; "):
    """A program that says when it has started, and goes on at `open_gate`. Till then it starts no other."""
    return f"sh -c '{sign}read go < {os.getcwd()}/gate; {then}'"


def open_gate(times=1):
    Path("gate").write_text("\n" * times)


@pytest.fixture(autouse=True)
def gate(home):
    os.mkfifo("gate")
    with open("gate", "r+b", buffering=0):
        yield


@pytest.fixture
def prompt(home):
    with Prompt(columns=400) as terminal:
        yield terminal


def suspend(prompt, line):
    prompt.start(line)
    prompt.press(ctrl("z"), "]+  Stopped")


def finish(prompt):
    """Return what the job prints in the foreground."""
    open_gate()
    return prompt.answer("fg")[1:]


def test_a_line_that_reads_a_program_has_its_output_and_its_status(prompt):
    suspend(prompt, f"{gated('echo a; echo bc')} |> map size")
    assert prompt.answer("echo $?") == ["148"]
    assert state(int(prompt.answer("jobs -p")[0])) == "T"
    prompt.resume()
    prompt.press(ctrl("z"), "Stopped")
    assert finish(prompt) == ["[1,2] :: [Int]"]
    suspend(prompt, f"capture $({gated('exit 7')} 2>/dev/tty) |> .code")
    assert finish(prompt) == ["7 :: Int"]
    suspend(prompt, f"{gated('exit 7')} |> length")
    assert "exited with status 7" in finish(prompt)[0]
    assert prompt.answer("echo $?; jobs") == ["1"]
    prompt.assert_sound()


def test_it_goes_on_in_the_background_while_the_prompt_is_idle(prompt):
    suspend(prompt, f"n <- do {{ $({gated()} > first); $(cat first) |> map size |> sum }}")
    job = prompt.family()
    prompt.enter("bg")
    open_gate()
    prompt.wait_for("n :: Int")
    eventually(lambda: not any(is_running(each["pid"]) for each in job if each["state"] == "T"))
    assert "7 :: Int" in prompt.answer("n + 1")


def test_a_program_that_reads_the_terminal_has_it_again(prompt):
    prompt.start("sh -c 'echo rea\\dy >&2; read a; echo $a' |> map size")
    prompt.wait_until(lambda: prompt.foreground() != prompt.child.pid)
    prompt.press(ctrl("z"), "Stopped")
    assert "Stopped" in prompt.answer("bg; wait; jobs")[1]
    prompt.resume()
    prompt.press("four\r", "[4] :: [Int]")
    prompt.assert_sound()


def test_a_job_that_was_let_go_on_does_not_stop_for_an_earlier_signal(prompt):
    prompt.start("sh -c 'echo rea\\dy >&2; while read a; do echo got $a >&2; done' |> length")
    prompt.wait_until(lambda: prompt.foreground() != prompt.child.pid)
    for turn in range(20):
        prompt.press(ctrl("z"), "Stopped")
        if turn % 2:
            assert "Stopped (tty input)" in prompt.answer("bg; wait; jobs")[1]
        prompt.resume()
        prompt.start(str(turn), f"got {turn}")
    prompt.press(ctrl("d"), "0 :: Int")


def test_a_program_of_a_list_that_ignores_ctrl_z_is_stopped_too(prompt):
    suspend(prompt, gated(sign='trap "" TSTP; echo $$ > pid; echo rea\\dy; ') + " && echo after")
    eventually(lambda: state(int(Path("pid").read_text())) == "T")
    assert finish(prompt) == ["passed", "after"]


def test_a_line_that_feeds_a_program_loses_and_repeats_nothing(prompt):
    counter = gated("sort -n | uniq -u | wc -l")
    suspend(prompt, f'finally ([1..100000] |> map toString |> $({counter}) |> hd) (appendLines "log" ["end"])')
    assert not Path("log").exists()
    assert finish(prompt) == ['"100000" :: String']
    assert Path("log").read_text() == "end\n"


def test_a_file_that_the_line_rewrites_is_replaced_at_its_end(prompt):
    Path("f").write_text("b\na\n")
    suspend(prompt, f'readLines "f" |> {gated("sort")} > f')
    assert Path("f").read_text() == "b\na\n"
    assert finish(prompt) == [] and Path("f").read_text() == "a\nb\n"


def test_killing_the_job_ends_its_programs(prompt):
    suspend(prompt, f"{gated()} |> length")
    assert prompt.answer("kill %1; wait %1; echo $?") == ["143"]
    eventually(lambda: not [each for each in prompt.family() if each["name"] in ("sh", "sleep")])


def test_a_job_that_outlives_the_shell_does_not_guess_a_status(prompt):
    suspend(prompt, f'do {{ try $({gated("exit 3")}) |> isOk |> \\ok -> writeFile "ok" (toString ok) }}')
    prompt.enter("bg")
    prompt.press("exit\r", "Only this shell can tell")
    prompt.send("exit\r")
    eventually(lambda: state(prompt.child.pid) is None)
    open_gate()
    eventually(lambda: Path("ok").exists() and Path("ok").read_text() == "False")


def test_a_list_of_programs_needs_no_shell(prompt):
    suspend(prompt, f"{gated()} && touch after")
    prompt.enter("bg; disown")
    prompt.send("exit\r")
    eventually(lambda: state(prompt.child.pid) is None)
    open_gate()
    eventually(Path("after").exists)


def test_a_loop_goes_on_where_it_was_and_its_changes_come_back(prompt):
    os.mkdir("inner")
    suspend(prompt, f"seen=; for n in 1 2; do {gated('exit 3')}; seen=$seen$n$?; done; f() {{ echo $n; }}; cd inner")
    assert prompt.answer('echo "$n <$seen>"') == ["1 <>"]
    open_gate(2)
    assert prompt.answer("fg > /dev/null; echo $seen; f; basename $PWD") == ["ready", "1323", "2", "inner"]
    assert prompt.answer("sh -c 'basename $(pwd -P)'; echo $seen") == ["inner", "1323"]


def test_a_job_of_a_loop_a_function_or_a_sourced_file_is_the_prompts(prompt):
    Path("start.sh").write_text("tail -f /dev/null &\n")
    prompt.enter("hold() { cat gate & }")
    prompt.enter("for n in 300; do sleep $n & done; hold; source start.sh")
    listed = prompt.answer("for n in 1; do jobs; done")
    assert [line.split()[:3] for line in listed] == [
        ["[1]", "Running", "sleep"],
        ["[2]-", "Running", "cat"],
        ["[3]+", "Running", "tail"],
    ]
    prompt.resume()
    prompt.press(ctrl("c"), "Interrupted")
    assert prompt.answer("kill %1 %2; wait %1 %2; jobs") == []


def test_from_the_background_it_does_not_move_the_shell_or_undo_a_later_line(prompt):
    suspend(prompt, f"a=0; b=0; {gated(':')}; a=1; b=1; cd /")
    prompt.enter("b=mine")
    open_gate()
    assert prompt.answer("bg > /dev/null; wait; echo $a $b $PWD")[0] == f"1 mine {os.getcwd()}"


@pytest.mark.parametrize("waiting", ["while [ ! -e open ]; do :; done", "read go < gate", "read go < gate & wait $!"])
def test_a_line_of_built_ins_is_suspended_too(prompt, waiting):
    suspend(prompt, f"for n in 1; do echo rea''dy; {waiting}; echo status $?; done")
    Path("open").touch()
    assert finish(prompt)[0] == "status 0"


def test_a_line_is_suspended_while_it_starts_jobs_and_they_are_not(prompt):
    loop = "for n in 1; do while [ ! -e open ]; do : & wait $! || break 2; done; echo ended well; done"
    for _ in range(10):
        prompt.start(loop, r"\[\d+\] \d+\r\n\[\d+\] \d+")
        prompt.press(ctrl("z"), "]+  Stopped")
        Path("open").touch()
        assert "ended well" in prompt.answer("fg")
        Path("open").unlink()


def test_a_line_that_waits_for_a_host_keeps_its_action_and_the_prompt_its_own(prompt, node):
    node("web1")
    prompt.enter('p <- spawn "web1" (pure 5)')
    for host in "localhost", "web1":
        suspend(prompt, f'on "{host}" ($({gated("seq 300000")}) |> map toInt) |> sum')
        assert prompt.answer(f'on "{host}" (pure 1)') == ["1 :: Int"]
        assert finish(prompt) == ["45000150000 :: Int"]
    assert prompt.answer("wait p") == ["5 :: Int"]
    prompt.assert_sound()


def test_work_on_many_hosts_is_neither_cancelled_nor_reported_twice(prompt, node):
    node("web1")
    suspend(prompt, f'onAll ["web1", "localhost"] ($({gated()}) |> hd) |> map (\\row -> isOk row.result)')
    open_gate(2)
    assert prompt.answer("fg")[-1] == "[True,True] :: [Bool]"
    assert prompt.answer("echo $?") == ["0"]


def test_workers_give_each_result_once(prompt):
    suspend(prompt, f"{gated('seq 1001 2000')} |> \\rest -> parMap inc ([1..1000] ++ map toInt rest) |> sum")
    assert finish(prompt) == ["2003000 :: Int"]


def test_a_stream_from_a_host_is_suspended_as_it_flows(prompt):
    tapped = f"{gated('wc -l')} |> hd"
    suspend(prompt, f'on "localhost" (pure (map toString [1..400000])) |> {tapped}')
    assert finish(prompt) == ['"400000" :: String']


def test_a_line_may_wait_for_what_earlier_lines_spawned(prompt):
    waiting = gated("echo 2", sign="")
    prompt.enter(f'ps <- mapM (\\n -> spawn "localhost" ($({waiting}) |> hd |> \\s -> n * toInt s)) [1, 2]')
    suspend(prompt, 'println ("rea" +++ "dy") >>| mapM wait ps')
    prompt.enter("bg")
    open_gate(2)
    prompt.wait_for("[2,4] :: [Int]")
    prompt.enter("wait")
    assert prompt.answer("mapM wait ps") == ["[2,4] :: [Int]"]


def test_a_line_that_waits_on_a_channel_gets_what_the_prompt_sends(prompt):
    prompt.enter("c <- newChannel >>= \\c -> send c 0 >>| receive c >>| pure c")
    prompt.enter("send c 1 >>| receive c")
    suspend(prompt, 'println ("rea" +++ "dy") >>| receive c')
    prompt.enter("send c 2 >>| send c 3")
    assert prompt.answer("fg")[1:] == ["2 :: Int"]
    assert prompt.answer("receive c") == ["3 :: Int"]


def test_the_same_under_host(home, node):
    node("web1")
    with Prompt("--host", "web1", columns=400) as prompt:
        for line in f"{gated()} |> hd", f'on "localhost" ($({gated()}) |> hd)':
            suspend(prompt, line)
            assert prompt.answer('on "localhost" (pure 1)') == ["1 :: Int"]
            assert finish(prompt) == ['"passed" :: String']
        prompt.send("exit 7\r")
        assert prompt.wait_for_exit() == 7


def test_a_stage_that_a_stop_has_missed_is_stopped_too(prompt):
    assert "Stopped" in prompt.answer("sh -c 'kill -STOP $$; echo on' | cat")[-1]
    assert prompt.answer("fg")[1:] == ["on"]


def test_a_program_that_stops_itself_during_an_import_stays_stopped(home):
    Path("slow.py").write_text("import time\nwith open('gate', 'w') as gate: gate.write('\\n')\ntime.sleep(1)\n")
    esther.save("importSlow", lambda: __import__("slow").__name__, "IO String")
    program = gated("kill -STOP $$; touch went", sign="echo first; ")
    with Prompt(columns=400, env={"PYTHONPATH": os.getcwd()}) as prompt:
        line = f"{program} |> \\lines -> println (hd lines) >>| importSlow >>| pure (length lines)"
        assert "Stopped" in prompt.answer(line)[-1]
        assert not Path("went").exists()
        assert prompt.answer("fg")[1:] == ["1 :: Int"] and Path("went").exists()


def test_a_bashrc_finds_that_the_prompt_is_interactive(prompt):
    Path("rc").write_text("case $- in *i*) ;; *) return;; esac\nalias hi='echo hello'\ncomplete -F _hi hi\n")
    assert prompt.answer("source rc") == []
    assert prompt.answer("hi") == ["hello"]
