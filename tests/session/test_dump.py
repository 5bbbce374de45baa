"""A dump, installed into an empty store, gives names that mean the same."""

import random
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from support.shells import Shell

from esther.library.text.dump import dump
from esther.library.text.install import install
from store.encoding.entries import fingerprint

VALUES = ["abs", "a", "inc", "A", "dec", "b"]


def lines(chance):
    """Most lines check. Those that change a type leave users behind, and some hide the library's names."""
    for _ in range(45):
        name = chance.choice(VALUES[1:])
        first, second = (chance.choice(VALUES) for _ in range(2))
        kind, number = chance.choice(["", "", "", "let "]), chance.randrange(9)
        case = f"{kind}{name} n = case {first} n of "
        yield chance.choice([
            f"{kind}{name} n = n + {number}",
            f"{kind}{name} n = {first} ({second} n) + {number}",
            f"{case}0 -> {number}\n{' ' * len(case)}m -> m",
            f'{name} = "text"',
            f"{name} n = {{{first}}}.{first} n",
            f"{kind}abs n = n - {number}",
            f"// About {number}.\n{name} n = n <+> {first} n <+> 1",
            f"(<+>) infix{chance.choice('lr')} {number}\n(<+>) x y = x - y",
            "(<+>) x y = x * abs y",
            f":: T = One | Two{' | Three' * (number % 2)}",
            "class Weight t where weight :: t -> Int",
            f"instance Weight T where weight t = if (t == One) {number} (abs 1)",
            f"{name} n = weight Two + n",
        ])  # fmt: skip


def dumped(shell, folder):
    workspace, reports = shell.session.workspace, []
    outcome = shell.attempt(lambda: reports.append(dump(workspace, workspace.store.home, folder)))
    assert outcome.status == 0, outcome.err
    assert [each for each in reports[0].warnings if "mutually recursive with an earlier" not in each] == []
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def meanings(shell):
    """Beside an instance a store keeps those for earlier types of the same name, which nothing new can use."""
    home = shell.session.workspace.store.home
    named = {key: home.get(key) for key in home.names()}
    return {
        key: (entry.meaning.members[0] if key.startswith("instance ") else fingerprint(entry), entry.doc)
        for key, entry in named.items()
    }


def emptied(home):
    for part in "home", "history":
        shutil.rmtree(home / part, ignore_errors=True)
    return Shell()


@pytest.mark.parametrize("seed", [0, 1, 22, 24])
def test_a_dump_installs_as_the_same_code_and_dumps_as_the_same_files(shell, home, seed):
    for line in lines(random.Random(seed)):
        shell.run(line)
    files, before = dumped(shell, "lib"), meanings(shell)
    assert len(before) > 3
    assert len({path.lower() for path in files}) == len(files)
    other = emptied(home)
    with closing(other.session.workspace):
        outcome = other.attempt(lambda: install(other.session, "lib"))
        assert outcome.status == 0, outcome.err
        assert meanings(other) == before
        assert dumped(other, "again") == files


def test_the_order_of_saving_does_not_show_and_one_edit_changes_one_file(shell, home):
    definitions = ["note = 1", "Note = 2", ":: T = T", 'instance toString T where toString t = "t"', "x = [1]"]
    for line in definitions:
        shell(line)
    files = dumped(shell, "lib")
    other = emptied(home)
    with closing(other.session.workspace):
        for line in [definitions[at] for at in (4, 2, 1, 3, 0)]:
            other(line)
        assert dumped(other, "again") == files
        other("x = [2]")
        assert [path for path, text in dumped(other, "again").items() if files[path] != text] == ["x.est"]
