"""`ps` and `df`, on this machine and on a /proc that a test makes."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def made_up(shell, monkeypatch):
    """The folder `proc` stands for /proc."""
    system = shell.session.workspace.system
    monkeypatch.setattr(system.files, "open", lambda path, *others: os.open(path.lstrip("/"), *others))
    monkeypatch.setattr(system.files, "list_directory", lambda path: os.listdir(path.lstrip("/")))
    os.makedirs("proc/self")


def test_a_process_with_an_odd_name(shell):
    os.symlink(shutil.which("cat"), "a) R 1 (\nb")
    with subprocess.Popen(["./a) R 1 (\nb", "-u"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:
        child.stdin.write(b"started\n")
        child.stdout.readline()
        line = f"ps |> filter (\\p -> p.pid == {child.pid}) |> map (\\p -> (p.name, p.parent, p.command, p.memory > 0))"
        assert shell(line + " |> println") == f'[("a) R 1 (\\nb",{os.getpid()},"./a) R 1 (\\nb -u",True)]'


def test_a_process_that_ends_meanwhile_is_left_out(shell, made_up):
    Path("proc/uptime").write_text("100.0 1.0\n")
    Path("proc/stat").write_text("cpu 0\nbtime 1700000000\n")
    os.makedirs("proc/7")
    os.makedirs("proc/8")
    for name in ("stat", "cmdline", "status"):
        Path("proc/8", name).touch()
    assert shell("ps |> length") == "0 :: Int"


def test_disks_with_odd_names(shell, monkeypatch, made_up):
    def volume(path):
        if path == "/gone":
            raise FileNotFoundError
        return os.statvfs_result((4096, 1000, 0 if path == "/proc" else 100, 20, 10, 0, 0, 0, 0, 255))

    monkeypatch.setattr(shell.session.workspace.system.files, "volume", volume)
    mounts = [r"hidden /a\040b ext4", r"my\134disk /a\040b xfs", "proc /proc proc", "x /gone nfs", "y /net autofs"]
    Path("proc/self/mounts").write_text("".join(f"{mount} rw 0 0\n" for mount in mounts))
    assert shell("df |> printLines") == (
        r'{filesystem = "my\\disk", kind = "xfs", mount = "/a b", size = 100000, used = 80000, available = 10000, '
        "percent = 89}"
    )


@pytest.mark.parametrize("function", ["ps", "df"])
def test_without_proc_the_failure_says_so(shell, made_up, function):
    assert f"`{function}` needs Linux's /proc" in shell.run(f"{function} |> length").err
