"""A small tree to work in, and ways to compare what two systems make of it."""

import errno
import gc
import os
import shutil
import stat
import tempfile
from contextlib import contextmanager

from esther.system.files import opened, read_file, write_all
from esther.system.interface import Launch
from esther.system.real.system import RealSystem

REAL = RealSystem()
CREATE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND
NOBODY = 65534


def plant(root):
    os.makedirs(f"{root}/d/e")
    os.mkdir(f"{root}/empty")
    for name, data in {"f": b"file", "d/f": b"inner", "d/e/f": bytes(range(256)) * 40}.items():
        put(REAL, f"{root}/{name}", data)
    os.link(f"{root}/f", f"{root}/twin")
    for name, target in {"to-f": "f", "to-e": "d/e", "loop": "loop", "dangling": "n", "d/to-f": "./f/"}.items():
        os.symlink(target, f"{root}/{name}")


def put(system, path, data, flags=CREATE):
    with opened(system, path, flags) as descriptor:
        write_all(system, descriptor, data)


def outcome(call, *arguments, **options):
    """Return what a call returns, or the name of its error."""
    try:
        return call(*arguments, **options)
    except OSError as error:
        return errno.errorcode[error.errno]


def essentials(status):
    """Keep what does not depend on the file system or the moment."""
    own = () if stat.S_ISDIR(status.st_mode) else (status.st_size, status.st_nlink)
    return (stat.filemode(status.st_mode), status.st_uid, status.st_gid, *own)


def survey(system, path, describe=essentials):
    """Return a whole tree as plain data."""
    status = outcome(system.files.stat, path, follow=False)
    if isinstance(status, str):
        return status
    if stat.S_ISDIR(status.st_mode):
        names = outcome(system.files.list_directory, path)
        inside = (
            names if isinstance(names, str) else [(n, survey(system, f"{path}/{n}", describe)) for n in sorted(names)]
        )
    elif stat.S_ISREG(status.st_mode):
        inside = outcome(read_file, system, path)
    else:
        inside = outcome(system.files.read_link, path)
    return describe(status), inside


def fingerprint(path):
    """Return something that any change to a real tree would alter."""
    return survey(REAL, str(path), lambda it: (*essentials(it), it.st_ino, it.st_mtime_ns, it.st_ctime_ns))


def sh(script, descriptors=None, **options):
    return Launch(shutil.which("sh"), ["sh", "-c", script], {"PATH": os.environ["PATH"]}, descriptors or {}, **options)


def output_of(system, script, **options):
    reader, writer = system.files.pipe()
    process = system.processes.spawn(sh(script, {1: writer}, is_read_only=True, **options))
    system.files.close(writer)
    output = b"".join(iter(lambda: system.files.read(reader, 4096), b""))
    system.files.close(reader)
    assert system.processes.wait(process, block=True) == 0
    return output.decode()


def open_descriptors():
    gc.collect()  # Or what an earlier test left could be closed between two calls.
    return sorted(os.listdir("/dev/fd"))


@contextmanager
def unprivileged():
    """Give up being root for a while, as root is refused nothing."""
    if os.geteuid():
        yield
        return
    os.setresgid(NOBODY, NOBODY, 0)
    os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(0, 0, 0)


@contextmanager
def restoring_process():
    directory, mask, environment = os.open(".", os.O_RDONLY), os.umask(0o022), dict(os.environ)
    try:
        yield
    finally:
        os.fchdir(directory)
        os.close(directory)
        os.umask(mask)
        os.environ.clear()
        os.environ.update(environment)


@contextmanager
def scratch_folder():
    """Give a folder that an unprivileged user can reach, and remove it whatever modes are left in it."""
    path = os.path.realpath(tempfile.mkdtemp())
    try:
        yield path
    finally:
        _unlock(path)
        shutil.rmtree(path)


def _unlock(directory):
    os.chmod(directory, 0o700)
    for name in os.listdir(directory):
        if stat.S_ISDIR(os.lstat(f"{directory}/{name}").st_mode):
            _unlock(f"{directory}/{name}")
