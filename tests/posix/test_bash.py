"""Runs cases/bash.lines in bash's and Esther's dialects, each in an empty folder, and compares with one run of bash."""

import subprocess
from pathlib import Path

import pytest

from esther.posix.syntax.parser import parse
from esther.posix.syntax.printer import show
from esther.posix.syntax.tree import BASH

_LINES = (Path(__file__).parent / "cases/bash.lines").read_text().splitlines()
_CASES = [line for line in _LINES if line and not line.startswith("#")]
_PRINT = "p() { printf '<%s>' \"$@\"; echo; }"
_END = "--- end of case\n"


def text_of(case):
    return case.removeprefix("bash: ").replace("⏎", "\n")


def in_subshell(number, case):
    return f"(mkdir {number}; cd {number}; {_PRINT}; {text_of(case)}\n) </dev/null"


def script():
    return "".join(
        f"{in_subshell(*each)}; [ $? = 0 ] || echo failed\nprintf -- '{_END}'\n" for each in enumerate(_CASES)
    )


def by_bash(text, folder):
    environment = {"PATH": "/usr/bin:/bin", "LC_ALL": "C.UTF-8"}
    done = subprocess.run(
        ["bash", "-c", text], cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )
    return dict(zip(_CASES, done.stdout.split(_END)[:-1], strict=True))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return by_bash(script(), tmp_path_factory.mktemp("bash"))


def test_printing_keeps_the_meaning(expected, tmp_path):
    printed = show(parse(script(), dialect=BASH))
    assert show(parse(printed, dialect=BASH)) == printed
    for case, output in by_bash(printed, tmp_path).items():
        assert output == expected[case], case


def test_sourced_text_does_what_bash_does(expected, shell):
    for number, case in enumerate(_CASES):
        Path("case.sh").write_text(in_subshell(number, case))
        outcome = shell.run("source ./case.sh")
        assert outcome.out + "failed\n" * bool(outcome.status) == expected[case], (case, outcome.err)


def test_typed_commands_do_what_bash_does(expected, shell):
    for number, case in enumerate(_CASES):
        if not case.startswith("bash: "):
            outcome = shell.run(in_subshell(number, case))
            assert outcome.out + "failed\n" * bool(outcome.status) == expected[case], (case, outcome.err)
