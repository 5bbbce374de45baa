"""What a parent process or a file system may hand to the shell, and it must work under."""

import errno
import fcntl
import os
import select
import signal
import socket
import subprocess
import sys

import pytest
from support.processes import eventually
from support.shells import ESTHER, command, esther

from famke.config import keys
from store import disk


def ignore_children():
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "capture $(sh -c 'exit 3') |> .code"],
        ["-c", "p <- pure 3 &", "-c", "wait p"],
        ["-c", "[1, 2] |> parMap id |> sum"],
        ["-c", "on \"localhost\" (capture $(sh -c 'exit 3')) |> .code"],
        ["sh", "-c", "/bin/sh -c 'exit 3'; echo $? :: Int"],
    ],
)
def test_children_are_waited_for_though_sigchld_was_ignored(home, arguments):
    outcome = esther(*arguments, preexec_fn=ignore_children)
    assert (outcome.out.splitlines()[-1:], outcome.err, outcome.status) == (["3 :: Int"], "", 0)


def test_a_python_program_gets_statuses_and_goes_on_ignoring_sigchld(home):
    program = """import esther, signal
print(esther.evaluate("capture $(sh -c 'exit 3') |> .code"), signal.getsignal(signal.SIGCHLD).name)"""
    assert command([sys.executable, "-c", program], preexec_fn=ignore_children) == ("3 SIG_IGN\n", "", 0)


def socket_pair():
    return [end.detach() for end in socket.socketpair()]


LONG = 1_000_000


@pytest.mark.parametrize(
    ("connect", "arguments"),
    [
        (os.pipe, ["-c", f"head -c {LONG} /dev/zero"]),
        (socket_pair, ["--out", "raw", "-c", f'repeatn {LONG // 2} "x"']),
        (socket_pair, ["-c", f'printText (join "" (repeatn {LONG} "x"))']),
        (socket_pair, ["sh", "-c", f"printf %0{LONG}d 0"]),
    ],
)
def test_all_output_reaches_a_slow_reader_that_does_not_block(home, connect, arguments):
    reader, writer = connect()
    os.set_blocking(writer, False)
    with subprocess.Popen([ESTHER, *arguments], stdout=writer) as process, open(reader, "rb") as output:
        eventually(lambda: process.poll() is not None or not select.select([], [writer], [], 0)[1])
        assert not os.get_blocking(writer)
        os.close(writer)
        assert (len(output.read()), process.wait()) == (LONG, 0)


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "printenv A"],
        ["-c", "(cd / && printenv A)"],
        ["-c", 'on "localhost" (run $(printenv A))'],
        ["-c", "for x in A; do printenv $x; done"],
        ["sh", "-c", "printenv A"],
    ],
)
def test_a_variable_without_a_name_is_left_out(home, arguments):
    start = f"""import ctypes, os
def array(items): return (ctypes.c_char_p * (len(items) + 1))(*map(os.fsencode, items))
entries = ["=x", "A=kept", *map("=".join, os.environ.items())]
ctypes.CDLL(None).execve({os.fsencode(ESTHER)}, array({[ESTHER, *arguments]}), array(entries))"""
    assert command([sys.executable, "-c", start]) == ("kept\n", "", 0)


def test_locks_are_such_as_nfs_grants(shell, home, monkeypatch):
    """flock(2): over NFS an exclusive lock needs a file that is open for writing."""
    flock, exclusive = fcntl.flock, []

    def as_over_nfs(descriptor, operation):
        if operation & fcntl.LOCK_EX:
            exclusive.append(descriptor)
            if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
                raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_over_nfs)
    assert (shell("two = 2"), len(exclusive)) == ("two :: Int", 1)
    keys.own_pair(str(home))
    assert len(exclusive) == 2


def test_a_folder_that_may_not_be_written_is_read_under_its_lock_if_it_has_one(tmp_path, monkeypatch):
    real_open = os.open

    def read_only(path, flags, *mode):
        if flags & os.O_ACCMODE != os.O_RDONLY:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real_open(path, flags, *mode)

    monkeypatch.setattr(os, "open", read_only)
    with disk.locked(str(tmp_path), shared=True):
        assert os.listdir(tmp_path) == []
    with open(tmp_path / disk.LOCK, "w") as other, disk.locked(str(tmp_path), shared=True):  # noqa: SIM117
        with pytest.raises(BlockingIOError):
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
