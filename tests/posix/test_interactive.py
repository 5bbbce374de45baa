"""`esther sh` at a real terminal, and what it loads to start."""

import subprocess
import sys

import pytest
from support.terminal import ESCAPE, LEFT, TAB, UP, Terminal, ctrl

from esther.posix import completion
from esther.posix.machine import Machine
from esther.posix.startup import set_up
from esther.system.real.system import RealSystem

WAITER = "sh -c 'echo wait$((1+1)); read line; echo got $line'"


@pytest.fixture
def terminal(tmp_path):
    environment = {"PS1": "sh$?>> ", "PS2": "more>> ", "ENV": "", "HOME": str(tmp_path), "HISTFILE": ""}
    with Terminal("sh", cwd=tmp_path, env=environment, prompt=r".*\w>>") as made:
        yield made


def test_a_job_is_stopped_and_brought_back(terminal):
    terminal.send(f"{WAITER}\r")
    terminal.wait_for("wait2")
    terminal.send(ctrl("z"))
    terminal.wait_for("[1] + Stopped")
    terminal.wait_for("sh148>>")
    terminal.enter("exit")
    terminal.wait_for("You have stopped jobs.")
    terminal.send("fg\rhello\n")
    terminal.wait_for("got hello")
    terminal.send("jobs; exit 3\r")
    assert terminal.wait_for_exit() == 3
    assert terminal.text().count("Stopped") == 1


@pytest.mark.parametrize(
    "line",
    [
        f"{WAITER}; touch ran",
        f"touch ran $({WAITER} >&2)",
        "echo wait$((1+1)); while :; do :; done; touch ran",
        "echo wait$((1+1)); read line; touch ran",
        "mkfifo pipe; echo wait$((1+1)); touch ran <pipe",
    ],
)
def test_ctrl_c_drops_the_rest_of_the_line(terminal, tmp_path, line):
    terminal.send(f"{line}\r")
    terminal.wait_for("wait2")
    terminal.send(ctrl("c"))
    terminal.wait_for("sh130>>")
    assert not (tmp_path / "ran").exists()


def test_ctrl_c_drops_an_unfinished_command(terminal):
    terminal.enter("if true; then echo 'open")
    terminal.wait_for("more>>")
    terminal.send(ctrl("c"))
    terminal.wait_for("sh130>>")
    terminal.enter("echo $((6 * 7))")
    terminal.wait_for("\n42\n")
    terminal.send(ctrl("d"))
    assert terminal.wait_for_exit() == 0


def test_an_ended_job_is_told_of_before_a_prompt(terminal):
    terminal.enter("(exit 4) & while kill -0 $! 2>&-; do :; done")
    terminal.wait_for("[1] + Done(4)")


def test_a_line_is_edited_completed_and_recalled(terminal, tmp_path):
    (tmp_path / "a file").write_text("inside\n")
    terminal.enter(f"echo $((6 * )){LEFT}{LEFT}7")
    terminal.wait_for("\n42\n")
    terminal.enter(f"{UP}{ctrl('e')}x")
    terminal.wait_for("\n42x\n")
    terminal.enter(f"cat a{TAB}")
    terminal.wait_for("\ninside\n")
    terminal.enter("set -o vi")
    terminal.enter(f"cho in v$((1))m{ESCAPE}Ie")
    terminal.wait_for("\nin v1m\n")
    terminal.enter("set +o vi; echo plain$((1))")
    terminal.wait_for("\nplain1\nsh0>>")
    terminal.enter(f"printf %s '{LEFT}' | wc -c")
    terminal.wait_for("\n3\n")


def test_a_paste_runs_line_by_line_until_ctrl_c(terminal, tmp_path):
    terminal.paste(f"for n in 1\ndo\techo first$n\ndone\n{WAITER}\ntouch ran\n")
    terminal.send("\r")
    terminal.wait_for("first1\nwait2")
    terminal.send(ctrl("c"))
    terminal.wait_for("sh130>>")
    assert not (tmp_path / "ran").exists()


def test_the_first_prompt_has_the_saved_history(tmp_path):
    (tmp_path / "saved").write_text("echo old$((1 + 1))\n")
    with Terminal("sh", cwd=tmp_path, env={"PS1": "sh> ", "ENV": "", "HISTFILE": "saved"}, prompt="sh>") as terminal:
        terminal.send(UP)
        terminal.wait_for("echo old")
        terminal.enter()
        terminal.wait_for("\nold2\n")


@pytest.mark.parametrize(
    ("line", "endings"),
    [
        ("unal", ["ias "]),
        ("if A=1 too", ["l "]),
        ("echo a | ./fo", ["lder/"]),
        ("cat it", ["\\'s\\ \\$x "]),
        ("cat 'it", ["'\\''s $x' "]),
        ('cat "a b" "it', ["'s \\$x\" "]),
        ("cat it\\'s\\ ", ["\\$x "]),
        ("cat --file=~/folder/", ["tool "]),
        ('cat "$HOME"/folder/.', ["hidden "]),
        ("echo ${HO", ["ME}"]),
        ("cat $(touch ran)/absent/", []),
    ],
)
def test_completion(line, endings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder").mkdir()
    for name in "it's $x", "folder/tool", "folder/.hidden":
        (tmp_path / name).touch(0o755)
    shell = set_up(Machine(RealSystem(), environment={"HOME": str(tmp_path), "PATH": "folder"}))
    assert list(completion.endings(shell, line).values()) == endings


def test_it_starts_without_the_compiler():
    program = "from esther.main import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", program, "sh", "-c", "echo $(echo ran)"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout == "ran\n"
    assert "esther.posix.machine" in loaded
    assert "prompt_toolkit" not in loaded
    assert not loaded & {
        "click",
        "lark",
        "esther.compiler.typecheck",
        "esther.compiler.syntax",
        "esther.shell",
        "esther.stdlib",
    }
