"""The start-up file, the prompt, the search path, and completion in other shells."""

import os
import shutil
from pathlib import Path

import pytest
from support import manual
from support.shells import BIN, command, esther
from support.terminal import TAB, Terminal, ctrl


@pytest.fixture
def startup(home, tmp_path):
    del os.environ["ESTHER_STARTUP"]
    os.environ["XDG_CONFIG_HOME"] = str(tmp_path)
    (tmp_path / "esther").mkdir()
    return tmp_path / "esther" / "startup.est"


def test_the_startup_file_in_the_manual(startup, home):
    startup.write_text(manual.block_for("test_the_startup_file_in_the_manual"))
    with Terminal(prompt=r"/.* [$!]", columns=160) as terminal:
        assert terminal.text() == f"{os.getcwd()} $" and terminal.cell("/work").fg == "cyan"
        terminal.enter("ll -d /nowhere")
        assert terminal.before_cursor().endswith("! ")
    assert os.listdir(home / "home") == []
    assert esther("-c", "ll").status == esther(stdin="ll\n").status == 2


def test_a_fault_in_the_startup_file_names_its_line_and_spares_the_rest(startup):
    startup.with_name("more.est").write_text("two = 2\n")
    startup.write_text("import more\nlet a = 40\n\n1 + True\nhd []\nexport WORD=set\nb = a + two\n")
    with Terminal(columns=200) as terminal:
        assert f"{startup}:4:" in terminal.text() and f"{startup}:5 failed" in terminal.text()
        terminal.enter("echo $WORD {b}")
        assert "set 42" in terminal.lines()


def test_a_startup_file_that_was_named_must_exist(home):
    with Terminal(env={"ESTHER_STARTUP": "/nowhere.est"}) as terminal:
        assert "Cannot read /nowhere.est" in terminal.text()


def test_ctrl_c_gets_out_of_a_startup_file(startup):
    startup.write_text('println "begun" >>| println (length [1..])\nprintln "later"\n')
    with Terminal(prompt=None, columns=200) as terminal:
        terminal.wait_for("begun")
        terminal.send(ctrl("c"))
        terminal.wait_for("/work>")
        assert "later" not in terminal.text()


def test_the_kinds_of_prompt(home):
    Path("word").write_text("read> ")
    prompts = {
        '= "\\e]0;title\\aplain> "': "plain> ",
        '= readFile "word"': "read> ",
        "= $(printf 'above\\nrun> ')": "run> ",
        's = $"{s.line} {s.status} {s.seconds >= 0.0}> "': "5 0 True> ",
    }
    with Terminal(prompt=".*>") as terminal:
        for definition, shown in prompts.items():
            terminal.enter(f"let shellPrompt {definition}")
            assert terminal.before_cursor() == shown
        assert terminal.screen.title == "title"
        for line in "41", "it + 1", "sh -c 'exit 3'", "echo status $?":
            terminal.enter(line)
        assert {"above", "42 :: Int", "8 3 True> echo status $?", "status 3"} <= set(terminal.lines())


@pytest.mark.parametrize(("definition", "message"), [("= 1", "cannot be a prompt"), ('= readFile "no"', "Cannot read")])
def test_a_broken_prompt_is_reported_once(home, definition, message):
    with Terminal() as terminal:
        for line in f"shellPrompt {definition}", "echo status $?":
            terminal.enter(line)
        assert terminal.text().count(message) == 1 and "status 0" in terminal.lines()


def test_a_prompt_that_failed_is_tried_again(home):
    with Terminal(prompt=".*>") as terminal:
        for line in 'let shellPrompt = readFile "word"', "1", 'writeFile "word" "back> "':
            terminal.enter(line)
        assert terminal.before_cursor() == "back> "


def test_a_dumb_terminal_gets_the_prompt_and_no_escape_codes(startup):
    startup.write_text('shellPrompt = "\\e[1mmine\\e[0m> "')
    with Terminal(env={"TERM": "dumb"}, prompt="mine>") as terminal:
        terminal.enter("40 + 2")
        assert b"42 :: Int" in terminal.received and b"\x1b" not in terminal.received


def test_the_search_path(shell, home):
    (home / "work").mkdir()
    assert esther("-c", "tool = 1", "-c", "both = 1", cwd=home / "work").status == 0
    shell("both = 2")
    assert shell.run("tool").status == 2
    shell("export ESTHER_PATH=missing:/etc:work")
    assert shell("(tool, both)") == "(1,2) :: (Int, Int)"


def test_a_wrong_setting_is_reported_once(home):
    with Terminal(env={"ESTHER_PATH": "/etc", "ESTHER_KEYS": "nano"}) as terminal:
        terminal.enter("1")
        assert terminal.text().count("no folder of names") == terminal.text().count("must be emacs or vi") == 1


@pytest.mark.parametrize(
    ("program", "arguments", "setup"),
    [
        ("bash", ["--norc"], "PS1='sh'': '"),
        ("zsh", ["-f"], "autoload compinit; compinit -u -D; PS1='sh'': '"),
    ],
)
def test_completion_in_another_shell(shell, program, arguments, setup):
    if not shutil.which(program):
        pytest.skip(f"needs the package {program}")
    shell("greeting = 1")
    Path("report.est").touch()
    environment = {"PATH": BIN + os.pathsep + os.environ["PATH"], "HISTFILE": os.devnull}
    scripts = "".join(f'; eval "$({name} --completion {program})"' for name in ("esther", "famke"))
    lines = {
        "esther --dry": "-run", "esther sto": "re", "esther store undo gre": "eting", "esther rep": "ort.est",
        "famke host a": "dd", "famke ping loc": "alhost", "esther store mv gre": "eting",
    }  # fmt: skip
    with Terminal(*arguments, program=program, env=environment, prompt=None) as terminal:
        terminal.send(setup + scripts + "\r")
        terminal.wait_for("sh:")
        for start, rest in lines.items():
            terminal.send(ctrl("u") + start + TAB)
            terminal.wait_for(f"sh: {start}{rest}")


@pytest.mark.skipif(not shutil.which("fish"), reason="needs the package fish")
def test_completion_in_fish(home, tmp_path):
    script = "esther --completion fish | source; famke --completion fish | source; "
    script += "complete -C 'esther store un'; complete -C 'famke distr'"
    folders = {f"XDG_{kind}_HOME": str(tmp_path) for kind in ("CONFIG", "DATA", "CACHE")}
    outcome = command(["fish", "--no-config", "-c", script], env=folders)
    assert [line.split("\t")[0] for line in outcome.out.splitlines()] == ["undo", "distrust"]
