"""Completion, asked directly and through a terminal, and the parts of discovery that a transcript cannot hold."""

import os
import random
import re
import shutil
from pathlib import Path

import pytest
from support import transcript
from support.shells import Shell, command
from support.terminal import ENTER, TAB, Terminal

from esther.shell.completion import bash, complete, preparation
from esther.stdlib.manual import SYNTAX, TOUR, Manual
from store.encoding.entries import Instances
from store.encoding.files import TypedFile

CURSOR = "‸"
SALES = "region,Unit price,amount\nnorth,1.5,20\n"
AWKWARD = [
    "a b", "it's", 'say "hi"', "$HOME", "a$b", "${x}", "$(touch made)", "`id`", "{x}", "{a,b}", "*", "[ab]", "?", "~",
    "-rf", "a\nb", "a\tb", "\x1b[31m", "back\\slash", "a;b", "a|b", "a&b", "(a)", "<a>", "=", "::", "<-", "|>", "x=1",
    "é ü", os.fsdecode(b"\xff\xfe"), "map", "42", "True", "let", "!x", " lead", "trail ", "_", "#x",
]  # fmt: skip
needs_bash_completion = pytest.mark.skipif(not bash.library(), reason="needs the package bash-completion")


def offers(shell, line):
    before, _, after = line.partition(CURSOR)
    return complete(shell.session, before + after, len(before))


def texts(shell, line):
    return [each.text for each in offers(shell, line)]


def completed(line, offer):
    before, _, after = line.partition(CURSOR)
    return before[: offer.start] + offer.text + after


def test_qualified_names(shell):
    Path("Lamps.est").write_text(":: Lamp = Lit\nwatts = 40\n(<+>) a b = a\n")
    shell("import qualified Lamps as L, StdEnv")
    assert texts(shell, "L.w") == texts(shell, "1 + L.w") == texts(shell, "help L.w") == ["L.watts"]
    assert texts(shell, "1 L.<") == ["L.<+>"]
    assert texts(shell, "f :: L.") == ["L.Lamp"]
    assert texts(shell, "1 + StdEnv.foldl1") == ["StdEnv.foldl1"]
    assert texts(shell, "import qualified Lam") == ["Lamps"]
    assert "watts" not in texts(shell, "1 + wat")


def test_names_come_with_their_types(shell):
    shell("folded = 1")
    found = {each.label: each for each in offers(shell, "1 + (fold")}
    assert (found["folded"].detail, found["folded"].start) == ("Int", 5)
    assert found["foldl"].detail == "(a b -> a) a [b] -> a"


@pytest.mark.parametrize(
    ("line", "first"),
    [
        (f'map si{CURSOR} ["a"] == [1]', "size"),
        (f'map si{CURSOR}xyz ["a"] == [1]', "size"),
        ('["a"] |> un', "unlines"),
        ("git log |> unw", "unwords"),
        ("not (zz", "zzFlag"),
        ("1 + zz", "zzNumber"),
        ('"a" +++ zz', "zzText"),
        ("if zz", "zzFlag"),
        ("sum (zz", "zzUpTo"),
        ("[1] |> zz", "zzWeigh"),
        ("total <- sleep zz", "zzReal"),
        ("let n = 1 in size (hd [zzText, zz", "zzText"),
        ("f :: Int -> Bool\nf n = zz", "zzFlag"),
        ("echo {not zz", "zzFlag"),
        ('$"is {not zz', "zzFlag"),
        ("not Fa", "False"),
    ],
)
def test_what_fits_the_hole_comes_first(shell, line, first):
    shell("let zzChar = 'c'; zzFlag = True; zzNumber = 1; zzReal = 1.5; zzText = \"t\"")
    shell("let zzUpTo n = [1..n]; zzWeigh xs = sum xs + 1")
    assert texts(shell, line)[0] == first


@pytest.mark.parametrize(
    ("line", "name", "type_"),
    [
        ('map (\\someWord -> size so‸) ["a"]', "someWord", "String"),
        ("[1.5] |> map (\\sample -> sa", "sample", "Real"),
        ("[sq‸ \\\\ square <- [True]]", "square", "Bool"),
        ('do { content <- readFile "f"; println con', "content", "String"),
        ("f n = hel‸ where helper = 'c'", "helper", "Char"),
    ],
)
def test_local_variables(shell, line, name, type_):
    first = offers(shell, line)[0]
    assert (first.text, first.detail) == (name, type_)


def test_it_is_offered_with_its_type(shell):
    shell('pure "text"')
    assert ("it", "String") in [(each.text, each.detail) for each in offers(shell, "size i")]


def test_names_follow_the_store(shell, home):
    def found():
        return [(each.text, each.detail) for each in offers(shell, "(zebra")]

    assert found() == []
    Shell()("zebra = 1")
    assert found() == [("zebra", "Int")]
    Shell()("zebra = True")
    assert found() == [("zebra", "Bool")]
    Shell()("other = 'c'")
    (home / "home" / "zebra").write_bytes((home / "home" / "other").read_bytes())
    assert found() == [("zebra", "Char")]
    (home / "home" / "zebra").unlink()
    (home / "home" / "zebras").write_text("damaged")
    assert found() == [("zebras", "cannot be read")]


def test_an_idle_prompt_reads_every_type_though_names_go_meanwhile(shell, home):
    shell("gone = 1; kept = 2")
    workspace, steps = shell.session.workspace, preparation(shell.session)
    next(steps)
    (home / "home" / "gone").unlink()
    assert texts(shell, "(gone") == []
    assert len(list(steps)) > 1
    assert [workspace.catalogue.listing(each).unread() for each in (workspace.store.home, workspace.library)] == [
        [],
        [],
    ]


def test_a_new_shell_ranks_by_the_types_that_an_earlier_one_kept(shell, home, monkeypatch):
    shell("flag = True; other = 'c'")
    for number in range(300):
        (home / "home" / f"zz{number}").write_bytes((home / "home" / "other").read_bytes())
    list(preparation(shell.session))
    shell("zz7 = True")
    (home / "home" / "zz8").write_bytes((home / "home" / "flag").read_bytes())
    opened, opening = [], TypedFile.open
    monkeypatch.setattr(TypedFile, "open", lambda path: opened.append(os.path.basename(path)) or opening(path))

    later = Shell()
    assert texts(later, "True && zz")[0] == "zz7"
    assert {name for name in opened if name.startswith("zz")} <= {"zz7", "zz8"}
    list(preparation(later.session))
    assert texts(later, "True && zz")[:2] == ["zz7", "zz8"]
    for cached in (home / "cache").glob("names-*"):
        cached.write_bytes(cached.read_bytes()[:-9])
    assert texts(Shell(), "True && zz")[:2] == ["zz7", "zz8"]


def test_modules_topics_and_what_which_takes(shell):
    Path("Lamps.est").write_text("")
    assert texts(shell, "import L") == texts(shell, "import StdEnv, L") == ["LTr", "Lamps"]
    assert [(each.text, each.detail) for each in offers(shell, "help unzip3")] == [
        ("unzip3", "[(a, b, c)] -> ([a], [b], [c])")
    ]
    assert (texts(shell, "help disow"), texts(shell, "definition Mayb")) == (["disown"], ["Maybe"])
    assert "mkdir" in texts(shell, "which mkdi")


def test_jobs_are_offered_by_number(shell):
    Path("%file").touch()
    shell("sh -c : &")
    for line in "fg ", "bg %", "kill -INT %", "wait %", "disown ":
        assert [(each.text, each.detail) for each in offers(shell, line)] == [("%1", "sh -c :")], line
    shell("wait")


def test_our_own_commands_need_no_bash_completion(shell, monkeypatch):
    monkeypatch.setattr(bash, "DEADLINE_SECONDS", 60)
    Path("fine.est").touch()
    assert (texts(shell, "esther store fin"), texts(shell, "famke ping loc")) == (["find"], ["localhost"])
    assert texts(shell, "esther --check fin") == ["fine.est"]
    shell(":: Zone = Zero; zebra = Zero")
    assert (texts(shell, "esther store edi"), texts(shell, "esther store edit zebra Z")) == (["edit"], ["Zero", "Zone"])


def test_a_long_list_is_cut_but_keeps_its_common_start(shell):
    shell("let " + "; ".join(f"name{n:03} = 1" for n in range(300)))
    found = texts(shell, "(name")
    assert len(found) < 300 and {name[:5] for name in found} == {"name0", "name1", "name2"}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('ls "." |> filter (\\f -> f.', ["name", "path", "kind", "size", "modified"]),
        ('ls "." |> sortOn .s', ["size"]),
        ('open "sales.csv" |> map (\\r -> r.', ["region", '"Unit price"', "amount"]),
        ('open "sales.csv" |> filter (\\r -> r.amount > 1 && r.U', ['"Unit price"']),
        ('open "sales.csv" |> map ."Un', ['"Unit price"']),
        ('open "sales.csv" |> map ."Un‸" |> sum', ['"Unit price']),
        ("map (\\r -> r.i‸) [point]", ["inner"]),
        ("point.inner.", ["depth"]),
        ("{point & x = 1, i", ["inner"]),
        ("{...point.i", ["inner"]),
        ("{...point, ink = 1}.i", ["inner", "ink"]),
        ("[point] |> map (\\p -> {...p, ...{ink = 1}}) |> map .i", ["inner", "ink"]),
        ("echo {point.i", ["inner"]),
        ("f n = point.x", ["x"]),
        ('open "absent.csv" |> map .', []),
        ('$"""\n  it\'s "{point.i', ["inner"]),
        ('$"""\n  a {\n  point.i', []),
        ('"""\n  "\n  """ +++ toString point.i', ["inner"]),
        ("1.", []),
        ("(1 :: In", ["Int", "IncDec"]),
        ("[1] ++", ["++", "+++", "+++."]),
        ("1 // fol", []),
        ('help "foldl', ['"foldl"', '"foldl1"']),
        ('getEnv "ESTHER_HO', ['"ESTHER_HOME"']),
        ("echo $ESTHER_HO", ["ESTHER_HOME"]),
        ('echo "${ESTHER_HO', ["ESTHER_HOME}"]),
        ("unset ESTHER_HO", ["ESTHER_HOME"]),
        ("echo '$ESTHER_HO", []),
    ],
)
def test_fields_types_operators_and_variables(shell, line, expected):
    Path("sales.csv").write_text(SALES)
    shell("let point = {x = 1, inner = {depth = 2}}")
    assert texts(shell, line) == expected


def test_a_pipe_is_not_opened_for_its_type(shell):
    os.mkfifo("waiting.dyn")
    assert texts(shell, 'open "waiting.dyn" |> map .') == []


def test_hosts(shell, tmp_path):
    (tmp_path / "config").write_text("Host alias any*\n")
    os.environ["FAMKE_SSH"] = f"ssh -F {tmp_path}/config"
    assert command(["famke", "host", "add", "web1", "ssh://127.0.0.1:2222", "--group", "web"]).status == 0
    assert [(each.text, each.detail) for each in offers(shell, 'on "w')] == [('"web1"', "ssh://127.0.0.1:2222")]
    single = ['"alias"'] * bool(shutil.which("ssh")) + ['"web1"', '"localhost"']
    assert texts(shell, 'onAll ["web1", "') == [*single, '"@all"', '"@web"']
    assert texts(shell, 'spawn "') == single == texts(shell, "spawn ")[: len(single)]


@pytest.mark.parametrize(
    "line",
    ["cat ", "cat '", 'cat "', "cat < ", "sort ", "cat ./", "$(cat ‸)", "$(cat '‸')", 'cat "‸"', "readLines ",
     'readLines "', 'readLines "‸"', 'readLines r"', 'readLines (path $"‸")', 'echo |> cat '],
)  # fmt: skip
def test_a_completed_path_names_its_file_whatever_that_is_called(shell, line):
    for number, name in enumerate(AWKWARD):
        Path(name).write_text(f"file{number}\n")
    found = [each for each in offers(shell, line) if not each.detail]
    assert all((each.text + each.label).isprintable() for each in found)
    read = [re.search(r"file(\d+)", shell(completed(line, each)))[1] for each in found]
    assert sorted(map(int, read)) == list(range(len(AWKWARD)))
    assert sorted(os.listdir()) == sorted(AWKWARD)


def test_a_quoted_path_after_rm_removes_that_file_alone(shell):
    for name in "a$HOME", "a b", "a":
        Path(name).touch()
    for each in offers(shell, 'rm "a'):
        if each.label != "a":
            shell(completed('rm "a', each))
    assert os.listdir() == ["a"]


def test_folders_hidden_files_and_expansions(shell):
    os.makedirs("my dir/inner")
    for name in "my dir/notes", "my dir/.hidden", "mine":
        Path(name).touch()
    os.environ["HOME"] = os.environ["PLACE"] = os.path.abspath("my dir")
    assert texts(shell, "cd m") == ["my\\ dir/"]
    assert texts(shell, "cat my\\ dir/") == ["my\\ dir/inner/", "my\\ dir/notes"]
    assert texts(shell, "cat 'my dir/") == ["'my dir/inner/", "'my dir/notes'"]
    assert texts(shell, "cat 'my dir'/.") == ["'my dir'/.hidden"]
    assert texts(shell, "cat ~/n") == ["~/notes"]
    assert texts(shell, "cat $PLACE/n") == ["$PLACE/notes"]
    assert texts(shell, "dd if=~/n") == ["if=~/notes"]
    assert texts(shell, 'ls "my') == ['"my dir/']
    assert texts(shell, 'readFile "~/n') == [f'"{os.environ["HOME"]}/notes"']
    assert texts(shell, "cat absent/") == []


@pytest.fixture
def tool(home, tmp_path):
    """Installs the program `zz-tool`, and gives a function that writes its bash completion."""
    folder = tmp_path / "tools"
    (folder / "completions").mkdir(parents=True)
    (folder / "zz-tool").write_text("#!/bin/sh\ntouch ran\n")
    (folder / "zz-tool").chmod(0o755)
    (folder / "zz-text").touch()
    os.environ.update(PATH=f"{folder}:{os.environ['PATH']}", BASH_COMPLETION_USER_DIR=str(folder))
    return lambda body: (folder / "completions" / "zz-tool").write_text(f"_zz() {{ {body}; }}; complete -F _zz zz-tool")


@pytest.mark.parametrize(
    "before", ["", "!", "echo a | ", "[] |> ", "$(", "true && A=1 ", "sudo ", "echo $(", "(cd . ; "]
)
def test_programs(shell, tool, before):
    line = before.replace("sudo", "env") + "zz-t"
    assert [completed(line, each) for each in offers(shell, line)] == [line + "ool"]


@needs_bash_completion
def test_options_come_from_bash_completion(shell, tool):
    assert "--reverse" in texts(shell, "sort --re")
    assert "--reverse" in texts(shell, "sort -")
    tool('COMPREPLY=($(compgen -W "start stop --mode=fast after-$3" -- "$2"))')
    assert texts(shell, "zz-tool st") == ["start", "stop"]
    assert texts(shell, "echo | zz-tool start af") == ["after-start"]
    assert texts(shell, "$(zz-tool --m") == ["--mode=fast"]


@needs_bash_completion
def test_nothing_in_the_line_is_run(shell, tool):
    tool('eval "echo $COMP_LINE"; COMPREPLY=(done)')
    for word in "$(touch made)", "'$(touch made)'", "'`touch made`'", "';touch made'", '{writeFile "made" ""}':
        assert texts(shell, f"zz-tool {word} d") == ["done"]
        offers(shell, f"zz-tool {word}")
    offers(shell, 'writeFile "made" "" >>| pure {a = 1} |> .')
    assert os.listdir() == []


@needs_bash_completion
def test_a_completion_that_hangs_is_given_up(shell, tool, monkeypatch):
    tool("sleep 600")
    monkeypatch.setattr(bash, "DEADLINE_SECONDS", 0.2)
    Path("file").touch()
    assert texts(shell, "zz-tool f") == ["file"]


def test_any_text_at_any_place_gets_an_answer(shell, monkeypatch):
    monkeypatch.setattr(bash, "library", lambda: None)
    pieces = [*"\"'\\(){}[]$.,;|&<>#!~_=\n\0 ", " ", " |> ", "$(", '$"', "::", "->", "//", "/*", "cat ", "ls ", "sort "]
    pieces += ["map ", "x", "1", "let ", "do ", "case ", " of ", "é", "\udcff", "on ", "r", "~a", " <- ", " >> "]
    chance = random.Random(8)
    for _ in range(500):
        text = "".join(chance.choices(pieces, k=chance.randrange(9)))
        position = chance.choice([len(text), chance.randint(0, len(text))])
        assert all(0 <= each.start <= position for each in complete(shell.session, text, position)), text


def test_help_has_a_doc_and_an_example_for_every_library_name(shell):
    library = shell.session.workspace.library
    entries = {key: library.get(key) for key in library}
    manual = Manual([entries])
    pages = {key: manual.page(key) for key, entry in entries.items() if not isinstance(entry.meaning, Instances)}
    assert [key for key, page in pages.items() if not re.search(r"\n  [^>].*\n  > .+\n  .", page, re.DOTALL)] == []


def test_the_examples_in_help_on_syntax_run(home):
    transcript.check("\n".join(doc.partition("\n")[2] for doc in SYNTAX.values()))


def test_the_tours_lines_are_well_typed(shell):
    Path("sales.csv").write_text(SALES)
    lines = [
        line[2:].split("   ")[0] for line in TOUR.splitlines() if re.match(r"  (ls|open|on|help|definition) ", line)
    ]
    assert [shell.type_of(line).status for line in lines] == [0] * 5


def test_tab_in_a_terminal(home):
    Path("my sales.csv").write_text(SALES)
    with Terminal(columns=240) as terminal:  # The prompt holds a path of any length.
        terminal.send('open "my' + TAB)
        terminal.wait_for('open "my sales.csv"')
        terminal.send(" |> map .Un" + TAB)
        terminal.wait_for('map ."Unit price"')
        terminal.enter(" |> sum")
        terminal.wait_for("1.5 :: Real")
        terminal.send("wc -l my" + TAB)
        terminal.wait_until(lambda: terminal.before_cursor().endswith("wc -l my\\ sales.csv "))
        terminal.send(ENTER)
        terminal.wait_for("2 my sales.csv")


def test_the_menu_shows_types_with_what_fits_first(home):
    with Terminal() as terminal:
        terminal.send('["a"] |> un' + TAB)
        terminal.wait_for("unwords")
        assert re.search(r"unlines +\[String] -> String", terminal.text())
        assert terminal.text().index("unwords") < (terminal.text() + "uncurry").index("uncurry")


def test_a_hole_shows_what_fits_as_it_is_typed(home):
    with Terminal() as terminal:
        terminal.send('map _ ["a"] == [1]')
        terminal.wait_for("these names fit: size :: a -> Int")
