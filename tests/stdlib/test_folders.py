"""Listing, copying, moving and removing, on real folders."""

import errno
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from esther.stdlib.primitives import folders
from store.model.values import Raised


def snapshot(top):
    def described(path):
        if path.is_symlink():
            return os.readlink(path)
        return path.stat().st_mode, path.stat().st_mtime_ns, path.is_file() and path.read_bytes()

    return {path.relative_to(top): described(path) for path in [Path(top), *Path(top).rglob("*")]}


def refuse(shell, monkeypatch, call, code, when):
    system = shell.session.workspace.system
    real = getattr(system.files, call)

    def refusing(path, *others, **options):
        if when(path):
            raise OSError(code, os.strerror(code))
        return real(path, *others, **options)

    monkeypatch.setattr(system.files, call, refusing)


@pytest.fixture
def tree(home):
    for folder in ("tree/sub", "outside"):
        os.makedirs(folder)
    for name in ("tree/sub/f", "tree/caf\udce9", "tree/two\nlines", "outside/precious"):
        Path(name).write_bytes(os.fsencode(name))
    os.symlink("../outside", "tree/link")
    os.symlink("nowhere", "tree/dangling")
    os.chmod("tree/sub/f", 0o750)
    return snapshot("tree")


@pytest.fixture
def two_disks(shell, monkeypatch):
    refuse(shell, monkeypatch, "rename", errno.EXDEV, lambda path: path.startswith("tree"))


def test_listings_do_not_follow_links(shell, tree):
    os.mkfifo("tree/pipe")
    assert shell('ls "tree" |> map (.kind) |> unwords |> println') == "file link link other dir file"
    assert shell('walk "tree" |> map (.kind) |> unwords |> println') == "file link link other dir file file"


def test_a_file_that_vanishes_is_left_out(shell, monkeypatch, tree):
    refuse(shell, monkeypatch, "stat", errno.ENOENT, lambda path: path.endswith("/f"))
    assert shell('ls "tree/sub" |> length') == "0 :: Int"


def test_a_walk_goes_past_a_closed_folder_and_then_fails(shell, monkeypatch, tree):
    refuse(shell, monkeypatch, "list_directory", errno.EACCES, lambda path: path.endswith("outside"))
    outcome = shell.run('walk "." |> map (.name) |> printLines')
    assert outcome.out.endswith("sub\nf\ntwo\nlines\n")
    assert outcome.err == '*** Cannot list "./outside": Permission denied ***\n'


def test_a_walk_survives_the_removal_of_what_it_gives(shell, tree):
    shell('walk "tree" |> mapM_ (\\e -> rmTree e.path)')
    assert (os.listdir("tree"), os.listdir("outside")) == ([], ["precious"])


@pytest.mark.parametrize("path", ["tree", "tree/link", "tree/link/"])
def test_removal_follows_no_link(shell, tree, path):
    shell(f'rmTree "{path}"')
    assert not os.path.lexists("tree/link")
    assert os.listdir("outside") == ["precious"]


@pytest.mark.parametrize("path", ["/", "//", "", ".", "..", "./", "a/..", "a/./", "/."])
def test_removal_refuses_before_it_asks_the_system_anything(path):
    with pytest.raises(Raised) as raised:
        folders.remove_tree(SimpleNamespace(system=None), path)
    assert raised.value.dynamic.value.message.startswith("Will not remove")


def test_a_copied_tree_is_the_same(shell, tree):
    shell('cpTree "tree" "copy" >>| cpTree "tree" "outside" >>| cpTree "tree" "outside"')
    assert snapshot("copy") == tree
    assert snapshot("outside/tree").keys() == tree.keys()


@pytest.mark.parametrize(
    "line",
    [
        'cp "tree/sub/f" "tree/sub"',
        'cp "tree/sub/f" "hard"',
        'cp "tree/sub/f" "soft"',
        'cp "soft" "tree/sub/f"',
        'mv "soft" "tree/sub/f"',
        'mv "tree/sub/f" "hard"',
        'cpTree "soft" "tree/sub/f"',
        'cpTree "tree" "tree/sub"',
        'cpTree "tree" "."',
    ],
)
def test_nothing_is_put_over_itself(shell, tree, line):
    os.link("tree/sub/f", "hard")
    os.symlink("tree/sub/f", "soft")
    error = shell.run(line).err
    assert "same file" in error or "into itself" in error
    assert snapshot("tree") == tree


def test_a_move_to_another_disk_keeps_everything(shell, tree, two_disks):
    shell('mv "tree" "moved"')
    assert snapshot("moved") == tree
    assert sorted(os.listdir()) == ["moved", "outside"]


def test_a_failed_move_to_another_disk_changes_nothing(shell, tree, two_disks):
    os.mkfifo("tree/sub/pipe")
    before = snapshot("tree")
    assert '"tree/sub/pipe"' in shell.run('mv "tree" "outside"').err
    assert (snapshot("tree"), os.listdir("outside")) == (before, ["precious"])


@pytest.mark.parametrize(("ending", "status"), [("pure 1", 0), ('abort "no"', 1)])
def test_a_temporary_folder_is_removed(shell, ending, status):
    os.environ["TMPDIR"] = os.getcwd()
    work = 'do { println d; mkdirAll (d </> "a/b"); setMode "000" (d </> "a"); ' + ending + " }"
    outcome = shell.run(f"withTempDir (\\d -> {work})")
    assert (outcome.status, os.listdir()) == (status, [])
    assert outcome.out.startswith(os.getcwd() + "/esther-")


@pytest.mark.parametrize("change", ["0750", "+x", "a=r", "u+s,g-r", "go=", "ug+rwx,o-r", "=w", "+t"])
def test_modes_change_as_with_chmod(shell, change):
    for name in "ab":
        Path(name).touch(0o644)
    shell(f'setMode "{change}" "a"')
    subprocess.run(["chmod", change, "b"], check=True)
    assert os.stat("a").st_mode == os.stat("b").st_mode


@pytest.mark.parametrize("line", ['rmTree "tree"', 'cpTree "tree" "copy"'])
def test_a_folder_that_becomes_a_link_meanwhile_is_not_followed(shell, monkeypatch, tree, line):
    system = shell.session.workspace.system
    list_directory = system.files.list_directory

    def swap_and_list(path):
        if os.path.realpath(path).endswith("tree/sub"):
            os.rename("tree/sub", "aside")
            os.symlink("../outside", "tree/sub")
        return list_directory(path)

    monkeypatch.setattr(system.files, "list_directory", swap_and_list)
    shell.run(line)
    assert os.path.isdir("aside")
    assert (os.listdir("outside"), os.path.exists("copy/sub/precious")) == (["precious"], False)


def test_extended_attributes_are_kept(shell, tree, two_disks):
    try:
        for path in "tree/sub", "tree/sub/f":
            os.setxattr(path, "user.origin", b"here")
    except OSError:
        pytest.skip("needs a file system with extended attributes")
    shell('mv "tree" "moved" >>| writeFile "moved/sub/f" "new"')
    assert [os.getxattr(path, "user.origin") for path in ("moved/sub", "moved/sub/f")] == [b"here", b"here"]
