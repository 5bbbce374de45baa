"""Editing a line: colours, the type under it, blocks, history and keys."""

import json
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.terminal import ENTER, ESCAPE, RIGHT, TAB, UP, Terminal, ctrl

from esther.compiler.syntax.tables import make_tables
from esther.shell import entries
from esther.shell.completion import bash
from esther.shell.editor import highlighting, hints, history
from esther.shell.editor.checker import cached_names
from esther.shell.editor.name_cache import NameCache
from store import disk

tables = cache(make_tables)


@pytest.fixture
def terminal(home):
    with Terminal(columns=160) as made:
        yield made


def typed(terminal):
    """Return what stands after the last prompt."""
    return [line for line in terminal.lines() if re.match(r"\d+:.*?>", line)][-1].partition(">")[2].strip()


def wait_for_line(terminal, line):
    terminal.wait_until(lambda: line in terminal.lines(), repr(line))


def abandon(terminal):
    terminal.send(ctrl("c"))
    terminal.wait_for_prompt()


# Colours


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('let x = Just 1 in f "s" // so', {"let": "keyword", "Just": "constructor", "1": "constant", "so": "comment"}),
        ("cat -n 'a b' | nonesuch $HOME", {"cat": "program", "-n": "option", "b": "string", "nonesuch": "wrong"}),
        ("cat x |> take 2 |> sort -r", {"cat": "program", "take": "", "2": "constant", "sort": "program"}),
        ("sort [3]", {"sort": "", "3": "constant"}),
        ("echo {1 + r.size} z", {"1": "constant", "+": "operator", ".size": "field", "z": ""}),
        ('$"a {Just 2} b"', {"a": "string", "Just": "constructor", "b": "string"}),
        ('take 2 "open', {"2": "constant", "open": "string"}),
        ("echo 'open", {"echo": "program", "open": "string"}),
        ("x = $(cat -n", {"cat": "program", "-n": "option"}),
        ("1 § 2 /* open", {"§": "wrong", "2": "constant", "open": "comment"}),
        ("f() { nonesuch; }; f", {"nonesuch": "wrong", "f": "program"}),
        ("case a in b) cat;; zz) :;; esac", {"esac": "keyword", "cat": "program"}),
        ('echo "{%an}" "{1}" "{2 + 3}"', {"an": "string", "1": "string", "3": "constant"}),
        ("A=1 cat > out", {"A=1": "variable", "cat": "program", "out": ""}),
    ],
)
def test_roles(shell, line, expected):
    roles = highlighting.roles(line, cached_names(shell.session, line), tables())
    assert {piece: roles[line.rindex(piece)] for piece in expected} == expected


@given(st.lists(st.sampled_from([*"\"'{}()[]$!|>\\\n #&;=.§0", "$(", '$"', "|>", "/*", "//", "ls ", "x"]), max_size=14))
def test_any_text_can_be_coloured(pieces):
    assert len(highlighting.roles("".join(pieces), NameCache(), tables())) == len("".join(pieces))


def test_colours_reach_the_screen_and_stay(terminal):
    terminal.enter("echo 'text' |> take 1")
    assert [terminal.cell(piece).fg for piece in ("echo", "'text'", "take")] == ["blue", "green", "default"]


def test_no_color(home):
    with Terminal(env={"NO_COLOR": "1"}) as terminal:
        terminal.send('"text" +++ 1')
        terminal.wait_for("String")
        assert {(cell.fg, cell.bg) for row in terminal.screen.buffer.values() for cell in row.values()} == {
            ("default", "default")
        }


# The type under the line


@pytest.mark.parametrize(
    ("line", "role", "text"),
    [
        ("map not", "type", ":: [Bool] -> [Bool]"),
        ("dec x = x - 1", "type", "dec :: Int -> Int"),
        ("let n = 'c'", "type", "n :: Char"),
        ('text <- readFile "a"', "type", "text :: String"),
        ("(a, b) <- pure (1, True)", "type", "a :: Int; b :: Bool"),
        ('readLines "a" >> kept', "type", "kept :: [String]"),
        ("n <- pure 1 &", "type", "n :: Int, as a job"),
        ("1 + nonesuch &", "error", "`nonesuch` is not defined"),
        ("echo hello", "type", ":: Command"),
        ("n = 1\n[n]\nhd it", "type", ":: Int"),
        ("lenght []", "error", "`lenght` is not defined; did you mean `length`?"),
    ],
)
def test_hints(shell, line, role, text):
    hint = hints.hint(shell.session, line)
    assert (hint.role, hint.text) == (role, text)


def test_a_hole_shows_what_fits(shell):
    text = hints.hint(shell.session, 'map _ ["a"] == [1]').text
    assert "String -> Int" in text and "size ::" in text


def test_an_unfinished_line_is_no_error(shell):
    assert hints.hint(shell.session, "(1 +").role == "remark"


def test_the_type_shows_under_the_line_and_leaves_with_it(terminal):
    terminal.enter("let n = 1")
    terminal.send("[n] ++ missing")
    terminal.wait_for("`missing` is not defined")
    row = terminal.screen.buffer[terminal.screen.cursor.y]
    assert "".join(row[column].data for column in sorted(row) if row[column].underscore) == "missing"
    terminal.send(ctrl("w") + "[2]")
    wait_for_line(terminal, ":: [Int]")
    assert terminal.lines()[terminal.screen.cursor.y + 1] == ":: [Int]"
    terminal.enter()
    assert ":: [Int]" not in terminal.lines()


def test_nothing_runs_or_is_saved_for_a_hint(terminal, home):
    Path("sales.csv").write_text("item,price\ntea,2\n")
    hinted = {
        'writeFile "made" "x"': ":: IO UNIT",
        "kept = length [1..]": "kept :: Int",
        'open "sales.csv" |> map (.price)': ":: IO [Int]",
    }
    for line, hint in hinted.items():
        terminal.send(line)
        wait_for_line(terminal, hint)
        abandon(terminal)
    assert os.listdir() == ["sales.csv"] and not (home / "home" / "kept").exists()


def test_a_hint_takes_nothing_from_a_pipe(terminal):
    os.mkfifo("pipe.est")
    pipe = os.open("pipe.est", os.O_RDWR | os.O_NONBLOCK)
    os.write(pipe, b"x = 1\n")
    terminal.send('import "pipe.est"')
    terminal.wait_for("checked only when it runs")
    assert os.read(pipe, 99) == b"x = 1\n"
    os.close(pipe)


def test_typing_goes_on_while_a_check_is_stuck(terminal, home):
    with disk.locked(str(home)):
        for word in "reverse ", "[Tr", "ue]":
            terminal.send(word)
            terminal.wait_until(lambda word=word: terminal.before_cursor().endswith(word))
        assert "::" not in terminal.text()
    wait_for_line(terminal, ":: [Bool]")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_no_thread_or_checker_outlives_the_editing(terminal):
    task = f"/proc/{terminal.child.pid}/task"
    terminal.send(f"""sh -c 'echo $(ls {task} | wc -l) thread, $(cat {task}/*/children | wc -w) child'""")
    wait_for_line(terminal, ":: Command")
    terminal.enter()
    assert "1 thread, 1 child" in terminal.lines()


# Several lines


def test_an_unfinished_entry_goes_on(terminal):
    terminal.send("(1 +\r2)\r")
    terminal.wait_for("3 :: Int")
    terminal.send("f n = case n of\r\t0 -> 'z'\r\t_ -> 's'\r\rf 5\r")
    terminal.wait_for("'s' :: Char")


def test_alt_enter_adds_a_line(terminal):
    terminal.send(f"g = h{ESCAPE}{ENTER}  where h = 7\r\rg + 1\r")
    terminal.wait_for("8 :: Int")


def test_a_pasted_block_waits_for_enter_and_stops_at_a_failure(terminal):
    block = [
        "touch first",
        "ev n = n == 0 || od (n - 1)",
        "",
        "od n = n <> 0 && ev (n - 1)",
        "ev 4",
        "1 / 0",
        "touch last",
    ]
    terminal.paste("".join(f"    {line}\r\n" for line in block))
    terminal.wait_for("touch last")
    assert os.listdir() == []
    terminal.send(ENTER)
    terminal.wait_for("Division by zero")
    terminal.wait_for_prompt()
    assert "True :: Bool" in terminal.lines() and os.listdir() == ["first"]


def test_a_block_is_split_where_a_pipe_would_be(shell):
    block = "// doc\nf x\n  | x = 1\n\n  = 2\ng = 3\n\necho 'a\n\nb'\n[1,\n2]\n  |> sum"
    assert list(entries.split(shell.session, block)) == [
        (0, "// doc\nf x\n  | x = 1\n\n  = 2\ng = 3"),
        (7, "echo 'a\n\nb'"),
        (10, "[1,\n2]\n  |> sum"),
    ]


def test_what_is_typed_ahead_reaches_the_program(terminal):
    terminal.send("""sh -c 'read word; echo "<$word>"'\nahead\n""")
    terminal.wait_for("<ahead>")


def test_output_without_a_last_newline_is_kept(terminal):
    terminal.enter("printf 'a%sc' b")
    assert "abc" in terminal.lines()


def test_a_prompt_wider_than_the_terminal(home):
    os.makedirs(deep := "d" * 70)
    with Terminal(columns=40, cwd=deep, prompt=".*>") as terminal:
        terminal.send("6 * 7\r")
        terminal.wait_for("42 :: Int")


# History


def test_history_is_shared_searched_and_suggested(terminal, home):
    with Terminal(columns=160) as other:
        terminal.enter("111 + 1")
        other.send("(222 +\r2)\r")
        other.wait_for("224 :: Int")
        other.wait_for_prompt()
        other.enter(' "secret"')
    terminal.enter("333")
    terminal.send(UP + UP)
    terminal.wait_until(lambda: typed(terminal) == "111 + 1")
    abandon(terminal)
    terminal.send(ctrl("r") + "222")
    terminal.wait_for("search: 222")
    terminal.send(ENTER + ENTER)
    terminal.wait_for("224 :: Int")
    terminal.wait_for_prompt()
    terminal.send("11")
    terminal.wait_until(lambda: typed(terminal) == "111 + 1")
    terminal.enter(RIGHT + "0")
    assert "121 :: Int" in terminal.lines()
    file = home / history.FILE
    assert file.stat().st_mode & 0o777 == 0o600
    saved = ["111 + 1", "(222 +\n2)", "333", "(222 +\n2)", "111 + 10"]
    assert [json.loads(line) for line in file.read_text().splitlines()] == saved


def test_a_dry_run_saves_no_history(home):
    with Terminal("--dry-run") as terminal:
        terminal.send("40 + 2")
        wait_for_line(terminal, ":: Int")
        terminal.enter()
        assert "42 :: Int" in terminal.lines() and not (home / history.FILE).exists()


def remembered(path):
    made = history.SharedHistory(str(path))
    made.refresh()
    return list(made.load_history_strings())[::-1]


def test_damage_costs_only_the_lines_that_it_touches(tmp_path):
    (path := tmp_path / "history").write_bytes(b'"one"\n\0\xff\n"\xff"\n42\n[[[\n"two"\n"torn')
    odd = 'a\n"b" \udc80 é \u2028'
    assert history.SharedHistory(str(path)).add(odd) is None
    assert remembered(path) == ["one", "two", odd] and path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_a_history_that_cannot_be_saved_says_so_once(tmp_path, make):
    make(tmp_path / "history")
    kept = history.SharedHistory(str(tmp_path / "history"))
    kept.refresh()
    assert "history is not saved" in kept.add("a") and kept.add("b") is None
    assert list(kept.load_history_strings()) == ["b", "a"]


def test_shells_that_write_at_once_lose_nothing_though_the_file_is_cut(tmp_path):
    old = "".join(json.dumps(f"{number:0100}") + "\n" for number in range(20_350))
    (path := tmp_path / "history").write_text(old)
    program = f"""from {history.__name__} import *; import sys
kept = SharedHistory(sys.argv[1])
for number in range(100): kept.add(f"{{sys.argv[2]}} {{number}}")"""
    writers = [subprocess.Popen([sys.executable, "-c", program, path, name]) for name in "abc"]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    assert set(remembered(path)[-300:]) == {f"{name} {number}" for name in "abc" for number in range(100)}
    assert path.stat().st_size < len(old) and path.stat().st_mode & 0o777 == 0o600


# Keys


def test_emacs_keys_then_vi_keys(terminal):
    terminal.enter("+ 2" + ctrl("a") + "40 " + ctrl("e") + "0")
    assert "60 :: Int" in terminal.lines()
    terminal.enter("export ESTHER_KEYS=vi")
    terminal.enter(f"9 1 + 2{ESCAPE}0dwA0")
    assert "21 :: Int" in terminal.lines()
    terminal.send(ctrl("d"))
    assert terminal.wait_for_exit() == 0


def test_tab_takes_what_is_shared_and_offers_the_rest(terminal):
    terminal.enter("let quuxOne = 1; quuxTwo = 2")
    terminal.send("10 * quu" + TAB)
    terminal.wait_until(lambda: typed(terminal) == "10 * quux" and terminal.text().count("quuxTwo") == 3)
    terminal.enter(TAB + TAB + ENTER)
    assert "20 :: Int" in terminal.lines()


def test_a_program_that_is_missing_is_named(shell):
    for line, missing in ("ls -l | wheer size > 1", "wheer"), ("$(no-such x) |> hd", "no-such"), ("ls -l | cat", ""):
        assert highlighting.missing_program(line, cached_names(shell.session, line), tables()) == missing


@pytest.mark.parametrize(("line", "meant"), [("mkdri new", "mkdir"), ("grpe -r x .", "grep"), ("sedd -n 1p", "sed")])
def test_a_slip_in_a_programs_name_is_guessed(shell, line, meant):
    assert f"did you mean `{meant}`?" in shell.run(line).err


def test_habits_from_bash(home):
    with Terminal() as terminal:
        terminal.send("printf '[%s]' 'subject\r\rbody' last\r")
        terminal.wait_for("[subject\n\nbody][last]")
        terminal.wait_for_prompt()
        terminal.send("echo \x1b. | wheer")
        terminal.wait_for("echo last | wheer\n:: Command, but the program `wheer` is not found")


def test_a_long_hint_keeps_its_start_and_its_end():
    hint = hints.Hint("error", "Cannot apply " + "this and that; " * 20 + "did you mean `qty`?")
    first, _, last = rows = hint.rows(40, 3)
    assert first.startswith("Cannot apply") and first.endswith(" ...") and last.endswith("did you mean `qty`?")
    assert max(map(len, rows)) <= 40


def test_the_entry_can_be_written_in_an_editor(home):
    with Terminal(env={"VISUAL": "sed -i s/1/41/"}) as terminal:
        terminal.send("1 + 1" + ctrl("x") + ctrl("e"))
        terminal.wait_for("42 :: Int")


@pytest.mark.skipif(not bash.library(), reason="needs the package bash-completion")
def test_ctrl_c_abandons_a_slow_tab_and_keeps_the_line(home):
    os.mkdir("completions")
    Path("completions/tar").write_text("_slow() { : > begun; sleep 300; }; complete -F _slow tar")
    patient = (
        "from esther.shell.completion import bash; bash.DEADLINE_SECONDS = 300; from esther import cli; cli.run([])"
    )
    with Terminal("-c", patient, program=sys.executable, env={"BASH_COMPLETION_USER_DIR": os.getcwd()}) as terminal:
        terminal.send("tar --" + TAB)
        terminal.wait_until(Path("begun").exists)
        terminal.send(ctrl("c") + "kept")
        terminal.wait_until(lambda: typed(terminal) == "tar --kept")


def test_a_pipe_loads_no_editor(home):
    program = "import sys; from esther import cli; cli.run([]); print('prompt_toolkit' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], input=b"1\n") == b"1 :: Int\nFalse\n"


def test_a_comment_that_is_typed_above_a_definition_is_its_doc(shell):
    with Terminal() as terminal:
        for line in "// One,", "// two.", "a = 1", "b = 2", "// Apart.", "", "c = 3", "// Before.", "echo hi", "d = 4":
            terminal.enter(line)
        assert "hi" in terminal.lines()
    assert shell("help a").split() == ["a", "::", "Int", "One,", "two."]
    assert [shell(f"help {name}") for name in "bcd"] == ["b :: Int", "c :: Int", "d :: Int"]
