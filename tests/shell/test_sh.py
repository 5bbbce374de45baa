"""sh at the prompt of a real terminal: environments, lines in its syntax, and what the editor makes of them."""

import os
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest
from support.shells import esther
from support.terminal import ENTER, TAB, Terminal, ctrl

from esther.compiler.syntax import bare_commands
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


@pytest.mark.parametrize(
    "line",
    [
        "for x in a", "for x", "for x; do :; done", "while read line", "while sleep 1; do", "until test $a = b; do",
        "while sleep 1\ndo :\ndone", "if [ $a = b ]", "if grep -q x file", "if nosuch\nthen", "if ! true; then :; fi",
        'case "$(a b)" in', "f() { x=1; }", "f () {", "map() {\n:\n}", "f() (cd /; ls)", "{ echo a; }", "sort <<END",
        "ls | while read a; do [ $a = b ]; done", "x=1; if [ $x = 1 ]; then :; fi", "cat > f <<'END'",
        "(for x in a; do :; done)", "true && { echo a; }", "while (true); do :; done", "if cd /; then pwd; fi",
        'eval "$(ssh-agent)"',
    ],
)  # fmt: skip
def test_lines_that_are_shs(shell, line):
    assert bare_commands.is_sh(line, 0, shell.session.vocabulary())


@pytest.mark.parametrize(
    "line",
    [
        "if True 1 2", "if (a) b c", "if otherwise 1 2", "case x of y -> let z = 1 in z", "until isEven inc 1",
        "while a b", "while [ x ] = 1", "while p f = do a; do b", "while test body\n  | test = body", "for xs f = 1",
        "for :: Int", "f () = 1", "f () { x = 1 }", "map () {x=1}", "{ x = 1 }", "{ r & x = 1 }", "a << b = a",
        "do { a; if b c d }", "echo 'a; for x in y'", "echo {if a b c} # ; while x", "cat <<< text", "echo for x in y",
        "f x | if a b c = 1", "let a = 1; for x = 2 in a", "sum (if a b c)", "echo { if a b c }", "ls (if a b c)",
        "echo a { x }", "(if isEven 1 2)", "cat {(if a b c)}", "echo $\"{if a b c}\"", "sort (case x of y -> y)",
        "echo { (if a b c) }", "{ x }", "true; { c } a", "echo {hd [{x=1}] << 2}", "eval (f 1)",
    ],
)  # fmt: skip
def test_lines_that_are_not(shell, line):
    assert not bare_commands.is_sh(line, 0, shell.session.vocabulary())


def test_hints(shell):
    assert hints.hint(shell.session, "for x in a; do rm $x; done").text == ":: Command, in sh"
    assert hints.hint(shell.session, "for x in a; do echo $x; done |> length").text == ":: IO Int"
    assert hints.hint(shell.session, "for x in a; do").role == "remark"
    assert hints.hint(shell.session, "for x in a; fi").role == "error"


def test_colours(shell):
    line = "for x in a; do [ -f $x ] && cat <<END\nif\nEND\ndone"
    pairs = zip(highlighting.roles(line, RecordingVocabulary(shell.session.vocabulary())), line, strict=True)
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
    ],
)
def test_completion(shell, line, offered):
    Path("needle").touch()
    assert offered in [each.text for each in complete(shell.session, line, len(line))]
