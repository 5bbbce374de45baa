"""Writing loses nothing: not the old contents on a failure, nor the mode, the owner or a link."""

import errno
import os
import stat
import subprocess
from pathlib import Path

import pytest
from support.shells import ESTHER, command


def test_a_replaced_file_keeps_its_mode_and_owner(shell):
    Path("f").write_text("old")
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown("f", *owner)
    os.chmod("f", 0o4751)
    shell('writeLines "f" ["new"]')
    status = os.stat("f")
    assert (stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid) == (0o4751, *owner)
    assert Path("f").read_text() == "new\n"


@pytest.mark.parametrize("is_dangling", [False, True])
def test_links_stay_links(shell, is_dangling):
    os.mkdir("d")
    os.symlink("d/second", "first")
    os.symlink("target", "d/second")
    if not is_dangling:
        Path("d/target").write_text("old")
    shell('writeFile "first" "new"')
    assert os.path.islink("first") and os.path.islink("d/second")
    assert Path("d/target").read_text() == "new"


@pytest.mark.parametrize("call", ["write", "sync", "rename"])
def test_a_full_disk_loses_nothing(shell, monkeypatch, call):
    system = shell.session.workspace.system
    real = getattr(system.files, call)

    def full(first, *others):
        if first in (1, 2):
            return real(first, *others)
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("f").write_text("old")
    monkeypatch.setattr(system.files, call, full)
    assert shell.run('writeLines "f" ["new"]').err == '*** Cannot write "f": No space left on device ***\n'
    assert (os.listdir(), Path("f").read_text()) == (["f"], "old")


def test_a_failure_late_in_the_lines_loses_nothing(shell):
    Path("f").write_text("old")
    assert "Division by zero" in shell.run('writeLines "f" [toString (1 / (50000 - n)) \\\\ n <- [1..]]').err
    assert (os.listdir(), Path("f").read_text()) == (["f"], "old")


def test_appending_keeps_the_lines_before_a_failure(shell):
    assert shell.run('appendLines "f" ["a", "b", toString (1 / 0)]').status == 1
    assert Path("f").read_text() == "a\nb\n"


def test_a_large_file_is_rewritten_from_itself_and_appended_to_itself(shell):
    Path("f").write_text("a\nb\n" * 50_000)
    shell('readLines "f" |> filter ((<>) "a") |> writeLines "f"')
    shell('readLines "f" |> take 500000 |> appendLines "f"')
    assert Path("f").read_text() == "b\n" * 100_000


def test_a_pipe_is_written_in_place(shell):
    os.mkfifo("pipe")
    with subprocess.Popen(["sh", "-c", "wc -l < pipe"], stdout=subprocess.PIPE) as reader:
        shell('writeLines "pipe" (map toString [1..50000])')
        assert int(reader.stdout.read()) == 50_000
    assert stat.S_ISFIFO(os.stat("pipe").st_mode)


def test_a_pipe_that_is_closed_early_is_a_failure(shell):
    os.mkfifo("pipe")
    with subprocess.Popen(["head", "-1", "pipe"], stdout=subprocess.DEVNULL):
        assert shell.run('writeLines "pipe" (repeat "y")').err == '*** Cannot write "pipe": Broken pipe ***\n'


def test_standard_output_is_one_stream_under_any_name(shell):
    os.symlink("/dev/stdout", "out")
    line = """do { println 1; writeLines "/dev/stdout" ["2"]; writeFile "out" "3\\n";
        appendLines "/dev/fd/1" ["4"]; pure 5 }"""
    assert shell(line) == "1\n2\n3\n4\n5 :: Int"


def test_the_shell_ends_quietly_when_its_reader_has_had_enough(home):
    assert command(["sh", "-c", "esther -c 'printLines [1..]' | head -1"]) == ("1\n", "", 0)


def test_each_line_is_passed_on_as_it_arrives(home):
    arguments = [ESTHER, "-c", "stdinLines |> map toUpperCase |> printLines"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        for line in (b"a\n", b"b\n"):
            process.stdin.write(line)
            assert process.stdout.readline() == line.upper()
