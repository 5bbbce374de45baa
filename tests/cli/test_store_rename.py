"""What `esther store mv` and `edit` do to the files of a store. The transcripts have the rest."""

import shutil

from support.shells import Shell
from support.storage import FIXTURES, contents, store_command

from store.encoding.files import TypedFile


def meanings(home):
    return {path.name: TypedFile.open(str(path)).entry.meaning for path in (home / "home").iterdir()}


def test_renaming_a_value_changes_no_hash_and_undo_brings_back_every_file(home):
    Shell()("ping n = n == 0 || pong (n - 1); pong n = n > 0 && ping (n - 1); both = {pong, a = ping 2}; far = both.a")
    before, files = meanings(home), contents(home / "home")
    assert store_command("mv", "pong", "answer").status == 0
    assert meanings(home) == {name.replace("pong", "answer"): meaning for name, meaning in before.items()}
    assert store_command("undo", "answer").status == 0
    assert contents(home / "home") == files


def test_names_of_format_1_are_renamed_and_edited_where_their_uses_are_certain(home, monkeypatch):
    shutil.copytree(FIXTURES / "store-v1-uses", home, dirs_exist_ok=True)
    _, said, status = store_command("mv", "rate", "ratio")
    assert status == 0 and "`withLet`" in said
    shown = store_command("show", "scale", "other", "shadowed", "withLet").out
    assert shown == "scale n = n * ratio\n\nother n = n * twin\n\nshadowed rate = rate + 1\n\nwithLet = bonus + rate\n"
    _, said, status = store_command("mv", "withLet", "sum2")
    assert status == 1 and "`bonus`" in said
    assert store_command("mv", "loud", "noisy").status == 0
    monkeypatch.setenv("EDITOR", "sed -i -e s/bonus/200/ -e s/rate/ratio/ -e s/10/100/")
    assert store_command("edit", "withLet", "report").status == 0
    assert Shell()("(withLet, report, noisy High, noise)") == "(202,200,True,2) :: (Int, Int, Bool, Int)"


def test_saved_data_follows_a_renamed_type_and_constructor(shell):
    shell(":: Level = Low | High | Both Level Level; loud l = l == High")
    shell("[{level = Both High Low}, {level = High}] >> marks")
    shell("louds = map (\\r -> loud r.level) marks")
    for old, new in ("High", "Top"), ("Level", "Grade"), ("Both", "Pair"), ("marks", "results"):
        assert store_command("mv", old, new).status == 0
    assert shell("results") == "[{level = Pair Top Low},{level = Top}] :: [{level :: Grade}]"
    assert shell("(louds, map (\\r -> r.level == Top) results)") == "([False,True],[False,True]) :: ([Bool], [Bool])"
    assert store_command("show", "results").out.endswith(">> results\n")
    assert "results" in store_command("users", "Grade").out
    assert store_command("ls", "--behind").out == ""
    shell(":: Grade = Low | Top | Pair Grade Grade | More; longer = [{level = More} : results]")
    assert shell("length longer") == "3 :: Int"


def test_a_renaming_that_would_strand_saved_data_changes_nothing(shell, home):
    shell(":: Level = Low | High")
    shell("(\\l -> l == High) >> isHigh")
    files = contents(home / "home")
    _, said, status = store_command("mv", "High", "Top")
    assert status == 1 and "`isHigh` would no longer fit" in said
    assert contents(home / "home") == files
