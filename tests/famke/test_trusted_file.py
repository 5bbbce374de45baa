"""`famke trust`, `famke distrust` and the file that they keep."""

import os

import pytest
from click.testing import CliRunner

from famke import cli
from famke.config import trusted
from famke.config.rights import Caller, Rights, is_within

ANA, BOB = "a1" * 32, "b2" * 32


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "home" / "famke").mkdir(parents=True)
    monkeypatch.setenv("ESTHER_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(cli.inherited, "reset", lambda: None)
    return tmp_path / "home"


def famke(*words):
    return CliRunner().invoke(cli.main, words)


def callers(home, text=None):
    if text is not None:
        (home / "famke" / "trusted").write_text(text)
    return trusted.load(str(home)).callers


def test_a_bare_key_has_all_rights_whatever_its_comment(home):
    assert callers(home, f"# ours\n\n  {ANA.upper()} ana's laptop, read only\r\n{BOB}\t# --allow\n{BOB}\n") == {
        ANA: Caller("a1a1a1a1", ANA, None),
        BOB: Caller("b2b2b2b2", BOB, None),
    }


@pytest.mark.parametrize(
    "line",
    [
        f"{ANA} --allow pure",
        f"{ANA} --name ana read=/srv",
        f"limited {ANA}",
        f"limited {ANA} --name ana",
        f"limited {ANA} --allow",
        f"limited {ANA} --allow everything",
        f"limited {ANA} --allow read=srv",
        f"limited {ANA} --allow 'read=/srv",
        f"limited {ANA} --allow pure --until 2030",
        f"limitted {ANA} --allow pure",
        f"limited {ANA} --allow pure\n{ANA}",
        f"{ANA}\nlimited {ANA} --allow what",
    ],
)
def test_a_line_that_is_not_understood_shuts_out_its_key_and_no_other(home, line):
    assert list(callers(home, f"{line}\n{BOB}\n")) == [BOB]
    listing = famke("trust")
    assert listing.exit_code == 1 and BOB in listing.stdout and "lets no key in" in listing.stderr
    assert famke("trust", ANA, "--allow", "pure").exit_code == 0
    assert callers(home)[ANA].rights == Rights() and famke("trust").exit_code == 0


def test_a_reader_of_first_words_does_not_see_a_limited_key(home):
    famke("trust", ANA)
    famke("trust", ANA, "--only", "restart")
    famke("trust", BOB, "--name", "bob")
    first_words = {line.split()[0] for line in (home / "famke" / "trusted").read_text().splitlines()}
    assert first_words & {ANA, BOB} == {BOB}


def test_folders_and_programs_are_found_when_the_key_is_trusted(home, tmp_path, monkeypatch):
    root = tmp_path.resolve()
    (folder := root / "it's #1").mkdir()
    (root / "link").symlink_to(folder)
    (folder / "tool").symlink_to("/bin/sh")
    monkeypatch.chdir(root)
    monkeypatch.setenv("HOME", str(root))
    monkeypatch.setenv("PATH", str(root / "link"), prepend=os.pathsep)
    given = ["read=link/", "write=~/new", "run=tool", "run=./link/tool", "net=Example.org:443"]
    done = famke("trust", ANA, "--only", "a,b", *(f"--allow={each}" for each in given))
    assert f"There is no folder {root}/new yet" in done.stderr
    assert callers(home)[ANA].rights == Rights(
        (str(folder),), (f"{root}/new",), (f"{folder}/tool",), ("example.org:443",), ("a", "b")
    )


def test_trusting_again_replaces_the_rights_and_keeps_the_name(home):
    famke("trust", ANA, "--name", "ana", "--allow", "read=/")
    famke("trust", BOB, "--allow", "pure", "--only", "wipe")
    assert "The key ana had read=/, and now has only=restart\n" in famke("trust", ANA, "--only", "restart").stderr
    assert famke("trust").stdout == f"{BOB}  b2b2b2b2  pure only=wipe\n{ANA}  ana       only=restart\n"
    assert [each.rights.may_send_code for each in callers(home).values()] == [True, False]
    assert "now has all rights" in famke("trust", ANA).stderr


@pytest.mark.parametrize(
    ("less", "more"),
    [
        (Rights(), None),
        (Rights(read=("/srv/a",)), Rights(read=("/",))),
        (Rights(read=("/srv",)), Rights(write=("/srv",))),
        (Rights(write=("/srv/a",)), Rights(write=("/srv/a", "/srv/ab"))),
        (Rights(net=("web:80",)), Rights(net=("web",))),
        (Rights(), Rights(run=("/bin/ls",))),
        (Rights(), Rights(only=("a",))),
        (Rights(only=("a",), may_send_code=False), Rights(only=("a",))),
    ],
)
def test_what_counts_as_narrowing(less, more):
    assert is_within(less, more) and not is_within(more, less)


def test_a_name_stands_for_its_key_but_never_gets_it_all_rights(home):
    famke("trust", ANA, "--name", "ana", "--allow", "pure")
    assert famke("trust", "Ana", "--only", "restart").exit_code == 0
    assert f"for all rights, give the key {ANA}" in famke("trust", "ana").stderr
    assert "64 hexadecimal digits" in famke("trust", "bob", "--allow", "pure").stderr
    assert callers(home) == {ANA: Caller("ana", ANA, Rights(only=("restart",), may_send_code=False))}


def test_a_right_to_a_folder_of_the_store_is_said_to_be_useless(home):
    assert "No right covers the store" in famke("trust", ANA, "--allow", f"read={home}/famke").stderr
    assert famke("trust", BOB, "--allow", f"read={home.parent}").stderr == ""


def test_a_name_belongs_to_one_key_and_can_be_distrusted(home):
    famke("trust", ANA, "--name", "ana", "--allow", "pure")
    assert f"The name ana belongs to the key {ANA}" in famke("trust", BOB, "--name", "Ana").stderr
    famke("trust", BOB)
    assert "No trusted key has the name 'bob'" in famke("distrust", "bob").stderr
    assert famke("distrust", "ana").exit_code == 0 and list(callers(home)) == [BOB]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([ANA, "--allow", "all"], "A right is pure, read=FOLDER"),
        ([ANA, "--allow", ""], "A right is pure"),
        ([ANA, "--allow", "pure=yes"], "A right is pure"),
        ([ANA, "--allow", "read="], "as in read=FOLDER"),
        ([ANA, "--allow", f"read=/srv\n{BOB}"], "cannot be printed"),
        ([ANA, "--allow", "read=~no-such-user/x"], "no user"),
        ([ANA, "--allow", "run=no-such-program"], "There is no program no-such-program on PATH"),
        ([ANA, "--allow", "net=https://example.org"], "one host's name or address"),
        ([ANA, "--allow", "net=example.org:70000"], "one host's name or address"),
        ([ANA, "--only", ""], "the name of a saved function"),
        ([ANA, "--name", "ana b"], "A key's name is"),
        (["ana"], "A key is 64 hexadecimal digits"),
        (["--name", "ana"], "Give the KEY"),
    ],
)
def test_a_bad_option_changes_nothing(home, words, cause):
    done = famke("trust", *words)
    assert done.exit_code != 0 and cause in done.stderr and not callers(home)
