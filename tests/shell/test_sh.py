"""sh at the prompt of a real terminal: environments, lines in its syntax, and what the editor makes of them."""

import os
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest
from support.shells import esther
from support.terminal import ENTER, TAB, Terminal, ctrl

from esther.shell.completion import complete
from esther.shell.editor import highlighting, hints
from esther.shell.editor.name_cache import RecordingVocabulary


def test_a_python_environment_is_activated_and_deactivated(home):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "my env"], check=True)
    with Terminal(columns=200) as terminal:
        terminal.enter("printenv > before")
        terminal.enter("source 'my env/bin/activate' && python -c 'import sys; print(sys.prefix)'")
        assert os.path.abspath("my env") in terminal.lines()
        terminal.send("deactiv" + TAB)
        terminal.wait_until(lambda: terminal.before_cursor().rstrip().endswith("deactivate"))
        terminal.enter()
        terminal.enter("printenv > after")
        terminal.enter("PATH=/nowhere deactivate")
        assert 'The program "deactivate" is not found' in terminal.text()
    before, after = [set(Path(name).read_text().splitlines()) for name in ("before", "after")]
    assert {line.partition("=")[0] for line in before ^ after} <= {"PS1"}


def test_on_another_host(shell, node):
    node("far")
    shell('squares = sh "for n in 1 2 3; do echo $((n * n)); done"')
    assert shell('on "far" (squares |> map toInt)') == "[1,4,9] :: [Int]"
    lines = "f() {\necho in $1\n\n}\nfor n in 1\ndo f $n\ndone\nf two\n"
    assert esther("--host", "far", stdin=lines) == ("in 1\nin two\n", "", 0)


def test_several_lines_and_the_keys(home):
    with Terminal() as terminal:
        terminal.send(ENTER.join(["for n in 1 2", "do", "", "cat <<END", "<$n>", "", "END", ""]))
        terminal.wait_for("is not finished")
        terminal.enter("done")
        assert "<1>\n\n<2>" in terminal.text()

        terminal.send("while :; do echo rea\\dy; read line; done" + ENTER)
        terminal.wait_for("ready")
        terminal.send(ctrl("z"))
        terminal.wait_for("Stopped")
        terminal.wait_for_prompt()
        terminal.send("fg" + ENTER)
        terminal.wait_until(lambda: terminal.text().count("read line") == 3)
        terminal.send("more" + ENTER)
        terminal.wait_until(lambda: terminal.lines().count("ready") == 2)
        terminal.send(ctrl("c"))
        terminal.wait_for_prompt()
        terminal.enter("echo status $? $n")
        assert "status 130 2" in terminal.lines()


def test_history_is_expanded_shown_and_kept(home):
    with Terminal() as terminal:
        terminal.enter("echo one two")
        terminal.enter("echo !$ three")
        assert [line for line in terminal.lines() if line.endswith("two three")] == ["echo two three", "two three"]
        terminal.enter("echo !99")
        assert "there is none" in terminal.text()
    with Terminal() as terminal:
        terminal.enter("history")
        listed = [line.split(maxsplit=1) for line in terminal.lines() if line.startswith("  ")]
        assert listed == [["1", "echo one two"], ["2", "echo two three"], ["3", "history"]]


def test_hints(shell):
    assert hints.hint(shell.session, "for x in a; do rm $x; done").text == ":: Command"
    assert hints.hint(shell.session, "for x in a; do echo $x; done |> length").text == ":: IO Int"
    assert hints.hint(shell.session, "for x in a; do").role == "remark"
    assert hints.hint(shell.session, "for x in a; fi").role == "error"
    shell("echo one two")
    assert hints.hint(shell.session, "rm !$").text == "rm two"


def test_colours(shell):
    line = "for x in a; do [ -f $x ] && cat <<END\nif\nEND\ndone"
    names, tables = RecordingVocabulary(shell.session.vocabulary()), shell.session.workspace.libraries.tables
    pairs = zip(highlighting.roles(line, names, tables), line, strict=True)
    runs = [(role, "".join(each for _, each in run)) for role, run in groupby(pairs, lambda pair: pair[0])]
    assert [text for role, text in runs if role == "keyword"] == ["for", "in", "do", "done"]
    assert [text for role, text in runs if role in ("program", "string", "wrong")] == ["[", "cat", "if\nEND"]


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("for x in a; do printen", "printenv"),
        ("if true; then cat ne", "needle"),
        (". ne", "needle"),
        ("sh ne", "needle"),
        ("diff <(cat ne", "needle"),
        ("echo `printen", "printenv"),
        ("{ cat ne", "needle"),
        ("pushd . && test a = ne", "needle"),
        ("pus", "pushd"),
    ],
)
def test_completion(shell, line, offered):
    Path("needle").touch()
    assert offered in [each.text for each in complete(shell.session, line, len(line))]
