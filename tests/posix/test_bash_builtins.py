"""bash's arithmetic and built-ins, compared with bash itself, and what is refused of them."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.terminal import Terminal

from esther.posix import builtins
from esther.posix.syntax.tree import BASH, ESTHER, POSIX

CASES = re.split(r"(?m)^#### (.*)\n", (Path(__file__).parent / "cases/builtins.bash").read_text())[1:]
IN_BASH_DIALECT = """
import sys
from esther.posix import stack, startup
from esther.posix.machine import Machine
from esther.posix.syntax.tree import BASH
from esther.system.real.system import RealSystem
sys.setrecursionlimit(10_000)
shell = startup.set_up(Machine(RealSystem()))
shell.dialect = BASH
stack.read(shell, sys.argv[1], "string")
sys.exit(shell.run_to_exit())
"""
OURS = [sys.executable, "-c", IN_BASH_DIALECT]


def run(shell, script, folder):
    folder.mkdir(exist_ok=True)
    return subprocess.run(
        ["env", "--default-signal", *shell, script],  # bash's `trap` lists those that it inherits as ignored.
        cwd=folder, env={"PATH": "/usr/bin:/bin", "LC_ALL": "C.UTF-8"}, timeout=60, stdin=subprocess.DEVNULL,
        capture_output=True, errors="surrogateescape",
    )  # fmt: skip


@pytest.mark.skipif(not shutil.which("bash"), reason="needs the package bash")
def test_the_cases_print_what_bash_prints(tmp_path):
    script = "".join(f"(mkdir {n}; cd {n}\n{body}); echo @@ $?\n" for n, body in enumerate(CASES[1::2]))
    ours, theirs = run(OURS, script, tmp_path / "ours"), run(["bash", "-c"], script, tmp_path / "bash")
    assert "Traceback" not in ours.stderr, ours.stderr
    mine, wanted = (re.findall(r"(?s).*?@@ \d+\n", each.stdout) for each in (ours, theirs))
    assert dict(zip(CASES[::2], mine, strict=True)) == dict(zip(CASES[::2], wanted, strict=True))


def test_no_value_runs_a_command_as_it_would_in_bash(tmp_path):
    uses = ["(: $((x)))", 'let "$x"', 'unset "$x"', 'test -v "$x"', 'printf -v "$x" 1', 'read "$x"', "declare -i n=$x"]
    ran = run(OURS, "a=(1); x='a[$(touch made)]'\n" + "".join(f"{use}; echo $?\n" for use in uses), tmp_path)
    assert len(statuses := ran.stdout.split()) == len(uses) and "0" not in statuses
    assert not (tmp_path / "made").exists()


def test_a_long_sum_is_no_deep_recursion(tmp_path):
    assert run(OURS, f"x=1; echo $(({'x+' * 20_000}0)) $(({'0||' * 20_000}x))", tmp_path).stdout == "20000 1\n"


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("read -re x", "read -e"), ("declare -n r=x", "declare -n"), ("local +r x", "local +r"), ("set -eP", "set -P"),
        ("set -o posix", "set -o posix"), ("set +B", "set +B"), ("shopt -s autocd", "shopt -s autocd"),
        ("shopt nothing", "shopt nothing"), ("mapfile -C f", "mapfile -C"), ("history -w", "history -w"),
        ("pushd -q a", "pushd -q"), ("cd --help", "cd --help"), ("ulimit -x", "ulimit -x"), ("unset -n r", "unset -n"),
        ("trap : ERR", "trap ERR"), ("set +m", "set +m"), ("set -n", "set -n"),
        ("exec -a x y", "exec -a"), ("fc -s", "fc"), ("bind -p", "bind"),
    ],
)  # fmt: skip
def test_what_is_missing_is_refused_by_name_before_it_runs(command, named):
    assert builtins.refusal(command.split(), BASH) == f"`{named}` is not supported"
    assert builtins.refusal(command.split(), POSIX) is None


def test_what_is_missing_is_refused_at_the_call(tmp_path):
    ran = run(OURS, "o=-n; declare $o r=x; echo $? ${r-unset}; set -fP; echo $? $-", tmp_path)
    assert ran.stdout == "2 unset\n2\n"
    assert re.findall("`(.*)` is not supported", ran.stderr) == ["declare -n", "set -P"]


@pytest.mark.parametrize("command", ["set +o pipefail", "shopt -u failglob", "shopt -uo pipefail"])
def test_the_safe_rules_cannot_be_turned_off(command):
    assert builtins.refusal(command.split(), ESTHER) == f"`{command.replace('-uo', '-u -o')}` is not supported"
    assert builtins.refusal(command.split(), BASH) is None


@pytest.mark.parametrize("command", ["read -p", "echo -x", "set -- -P", "printf -- -x", "pushd -1", "set +P", "ls -Z"])
def test_the_rest_is_not_refused(command):
    assert builtins.refusal(command.split(), ESTHER) is None


def test_at_a_terminal_read_hides_a_password_and_takes_one_key(tmp_path):
    with Terminal(cwd=tmp_path) as terminal:
        terminal.send(
            "read -sp Pass$((1+1)): a; read -n 1 -p Key$((1+1)): b; echo; echo got ${#a} $b; read c; echo end$c\r"
        )
        terminal.wait_for("Pass2:")
        terminal.send("hunter\r")
        terminal.wait_for("Key2:")
        terminal.send("y")
        terminal.wait_for("got 6 y")
        terminal.send("echoed\r")
        terminal.wait_for("endechoed")
        assert "hunter" not in terminal.text()
        assert terminal.text().count("echoed") == 2
