"""The host's side of a bootstrap. The caller sends this file on each connection, so it imports nothing of ours.

A copy is a virtual environment in the user's cache, named by the hash of the files that the caller chose. Its other
files, such as bytecode, are hashed in its seal. Both hashes are checked before each use. Whoever runs from a copy
holds a shared lock on it, and whoever changes the cache holds the cache's lock. docs/protocol.md has the dialogue.
"""

import errno
import fcntl
import hashlib
import json
import marshal
import os
import select
import stat
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import MAGIC_NUMBER

PREFIX = "<famke-bootstrap>"
LOCK = "famke.lock"

Files = dict[str, bytes]

_SEAL, _PYTHON, _SETTINGS, _UNFINISHED = "seal", "bin/python", "pyvenv.cfg", "unfinished"
_ENTRY = """from famke.shipping.installer import heartbeats
with heartbeats(): from famke.admin import shipped
shipped.bridge()"""
_NAME_LENGTH = 32
_SPARE_COPIES, _SPARE_SECONDS = 2, 30 * 86400
_STOP_SECONDS = 15


class Refusal(Exception):
    """Says why, as a clause about the host."""


def main() -> None:
    try:
        with heartbeats():
            say("target", json.dumps(describe_target()))
            order, *details = _read_line().split()
            if order == "clean":
                say("cleaned", str(sum(map(_clean, filter(_is_ours, _cache_folders())))))
                return
            name, size, timeout = details
            copy = _provide(_choose(_cache_folders()), name, lambda: _download(int(size), float(timeout)))
        python = os.path.join(copy, _PYTHON)
        os.execv(python, [python, "-I", "-c", _ENTRY])
    except (Refusal, OSError) as error:
        say("failed", str(error))


def describe_target() -> dict[str, object]:
    """Return what decides which wheels and which bytecode this Python can load."""
    system, release, machine = sys.platform.rstrip("0123456789"), "0.0", os.uname().machine
    if system == "linux":
        system, release = "musl", "1.2"
        with suppress(ValueError, OSError):
            system, release = (os.confstr("CS_GNU_LIBC_VERSION") or "").split()
    elif system == "darwin":
        import platform

        release = platform.mac_ver()[0]
    if sys.maxsize < 1 << 32:
        machine = {"x86_64": "i686", "aarch64": "armv7l"}.get(machine, machine)
    return {
        "minor": sys.version_info.minor,
        "flags": "t" * ("t" in sys.abiflags),
        "magic": MAGIC_NUMBER.hex(),
        "system": system,
        "release": [int(part) for part in f"{release}.0".split(".")[:2]],
        "machine": machine,
    }


def name_of(files: Files) -> str:
    return _digest({path: data for path, data in files.items() if not _is_derived(path)})


def hold(copy: str) -> int | None:
    """Keep a copy from being removed while the descriptor is open. Any other folder gives None."""
    try:
        descriptor = os.open(os.path.join(copy, LOCK), os.O_RDONLY)
    except OSError:
        return None
    fcntl.flock(descriptor, fcntl.LOCK_SH)
    return descriptor


def readable_by_all(copy: str) -> str:
    """Return a Python that other users can run: that of this copy, or of an equal one outside the home folder."""
    if _closed_to_others(copy):
        folder = _choose(_shared_folders())
        if closed := _closed_to_others(folder):
            raise Refusal(f"{closed} is closed to others; TMPDIR names another folder")
        copy = _provide(folder, os.path.basename(copy), partial(_read_tree, copy))
    return os.path.join(copy, _PYTHON)


# The dialogue


def say(word: str, detail: str = "") -> None:
    with suppress(OSError):
        os.write(1, f"{PREFIX}{word} {' '.join(detail.split())[:1000]}\n".encode(errors="replace"))


@contextmanager
def heartbeats() -> Iterator[None]:
    def beat() -> None:
        while not done.wait(0.25):
            say("busy")

    done = threading.Event()
    (thread := threading.Thread(target=beat)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _read_line() -> str:
    line = b""
    while not line.endswith(b"\n"):
        line += _read(200, None)
    return line.decode()


def _read(most: int, timeout: float | None) -> bytes:
    if not (select.select([0], [], [], timeout)[0] and (data := os.read(0, most))):
        raise Refusal("the upload broke off")
    return data


def _download(size: int, timeout: float) -> Files:
    """Other callers wait for our lock meanwhile, so ours may not stall for long."""
    say("need")
    whole, stream = bytearray(), zlib.decompressobj()
    try:
        while size:
            size -= len(data := _read(min(size, 1 << 18), timeout))
            while data:  # There is one zlib stream after another.
                stream = zlib.decompressobj() if stream.eof else stream
                whole += stream.decompress(data)
                data = stream.unused_data
        files: Files = marshal.loads(whole)
    except (zlib.error, EOFError):
        raise Refusal("the upload arrived damaged") from None
    return files


# Where copies are kept


def _cache_folders() -> list[str]:
    home, chosen = os.path.expanduser("~"), os.environ.get("XDG_CACHE_HOME", "")
    caches = [chosen] * os.path.isabs(chosen) + [os.path.join(home, ".cache")] * os.path.isdir(home)
    return [os.path.realpath(os.path.join(cache, "esther")) for cache in caches] + _shared_folders()


def _shared_folders() -> list[str]:
    chosen = os.environ.get("TMPDIR", "")
    folders = [chosen] if os.path.isabs(chosen) and os.path.isdir(chosen) else ["/var/tmp", "/tmp"]
    return [os.path.join(os.path.realpath(folder), f"esther-{os.geteuid()}") for folder in folders]


def _choose(folders: list[str]) -> str:
    """Return the first folder that is safe and fit, after making it."""
    causes = []
    for folder in folders:
        try:
            existing = next(filter(os.path.lexists, _ancestors(folder)))
            if os.statvfs(existing).f_flag & getattr(os, "ST_NOEXEC", 0):
                raise Refusal("mounted noexec")
            if not any(map(_is_open_to_others, _ancestors(existing))):
                os.makedirs(os.path.dirname(folder), 0o700, exist_ok=True)
                with suppress(FileExistsError), _usual_modes():
                    os.mkdir(folder)
            if not _is_ours(folder):
                raise Refusal("others can change it")
            if not os.access(folder, os.W_OK):
                raise Refusal("read-only")
            return folder
        except (Refusal, OSError) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise _unwritable(folder, error) from None
            causes.append(f"{folder} ({getattr(error, 'strerror', error)})")
    raise Refusal(f"no folder can hold it: {', '.join(causes)}. TMPDIR there names another")


def _unwritable(folder: str, error: OSError) -> Refusal:
    return Refusal(f"cannot write to {folder}: {error.strerror}")


def _ancestors(path: str) -> list[str]:
    return [path] if path == os.path.dirname(path) else [path, *_ancestors(os.path.dirname(path))]


def _closed_to_others(folder: str) -> str | None:
    return next((each for each in _ancestors(folder) if not os.stat(each).st_mode & stat.S_IXOTH), None)


def _is_ours(folder: str) -> bool:
    with suppress(OSError):
        status = os.lstat(folder)
        is_own = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o022
        return is_own and not any(map(_is_open_to_others, _ancestors(folder)))
    return False


def _is_open_to_others(folder: str) -> bool:
    """Tell whether another user could put something in the place of an entry of ours."""
    import grp
    import pwd

    status = os.lstat(folder)
    writers = 0 if status.st_mode & stat.S_ISVTX else status.st_mode & 0o022
    if writers == stat.S_IWGRP:  # Many systems give each user a group, and a umask that lets it write.
        with suppress(KeyError):
            group, owner = grp.getgrgid(status.st_gid), pwd.getpwuid(status.st_uid).pw_name
            writers *= {group.gr_name, *group.gr_mem} != {owner}
    return bool(writers) or status.st_uid not in (0, os.geteuid(), os.stat("/").st_uid)


@contextmanager
def _usual_modes() -> Iterator[None]:
    mask = os.umask(0o022)
    try:
        yield
    finally:
        os.umask(mask)


@contextmanager
def _changing(folder: str) -> Iterator[None]:
    """Hold the cache's lock. What its last holder left unfinished goes first, and what we leave goes last."""
    path, unfinished = os.path.join(folder, LOCK), os.path.join(folder, _UNFINISHED)
    while True:
        with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            try:
                if not os.path.samestat(os.fstat(lock.fileno()), os.stat(path)):
                    continue
            except FileNotFoundError:
                continue
            try:
                _remove(unfinished)
                yield
                return
            finally:
                _remove(unfinished)
                os.unlink(path)


# A copy


def _provide(folder: str, name: str, fetch: Callable[[], Files]) -> str:
    """Return an intact copy, which this process and any program that replaces it then hold."""
    copy = os.path.join(folder, name)
    if not _take(copy):
        try:
            with _changing(folder), _usual_modes():
                if not _take(copy):
                    _prune(folder, name)
                    _install(copy, fetch())
                    if not _take(copy):
                        raise Refusal(f"the copy in {copy} does not match its hash")
        except OSError as error:
            raise _unwritable(folder, error) from None
    return copy


def _take(copy: str) -> bool:
    if (lock := hold(copy)) is None:
        return False
    with suppress(OSError):
        files = _read_tree(copy)
        if name_of(files) == os.path.basename(copy) and files.get(_SEAL) == _seal_of(files):
            os.set_inheritable(lock, True)
            os.utime(lock)
            return True
    os.close(lock)
    return False


def _install(copy: str, files: Files) -> None:
    name, root = os.path.basename(copy), os.path.join(os.path.dirname(copy), _UNFINISHED)
    if name_of(files) != name:
        raise Refusal("what was sent does not match its hash")
    settings = f"home = {os.path.dirname(_interpreter())}\ninclude-system-site-packages = false\n"
    files |= {_SETTINGS: os.fsencode(settings), LOCK: b""}
    files.pop(_PYTHON, None)
    # Kernels and compiled code are told apart by the times of files, so each version has a time of its own.
    moment = int(name, 16) % 10**9
    for folder in {os.path.dirname(path) for path in files} | {"bin"}:
        os.makedirs(os.path.join(root, folder), exist_ok=True)
    for path, data in files.items():
        mode = 0o755 if path.startswith("bin/") else 0o600 if path == LOCK else 0o644
        with open(os.open(os.path.join(root, path), os.O_WRONLY | os.O_CREAT, mode), "wb") as file:
            file.write(data)
        os.utime(os.path.join(root, path), (moment, moment))
    os.symlink(_interpreter(), os.path.join(root, _PYTHON))
    if not any(path.endswith(".pyc") for path in files):
        _compile(root)
        files = _read_tree(root)
    with open(os.path.join(root, _SEAL), "wb") as file:
        file.write(_seal_of(files | {_PYTHON: os.fsencode(_interpreter())}))
    if os.path.isdir(copy) and not os.path.islink(copy):
        _mend(copy, root)
    else:
        _remove(copy)
        os.rename(root, copy)


def _compile(root: str) -> None:
    """All of it, since bytecode that was written later would break the seal."""
    import subprocess

    command = [sys.executable, "-ISm", "compileall", "-q", "-j0", "--invalidation-mode=unchecked-hash", root]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise Refusal(f"cannot compile it in {os.path.dirname(root)}: {(done.stdout + done.stderr).strip()[-200:]}")


def _mend(copy: str, good: str) -> None:
    """Replace the bad files one by one, so that a kernel that runs from the copy misses none, and keeps its lock."""

    def is_good(path: str) -> bool:
        ours, theirs = os.path.join(good, path), os.path.join(copy, path)
        with suppress(OSError):
            is_same = _read_file(ours) == _read_file(theirs)
            return is_same and (_is_derived(path) or os.path.getmtime(ours) == os.path.getmtime(theirs))
        return False

    wanted, found = set(_paths(good)), set(_paths(copy))
    for path in found - wanted:
        os.unlink(os.path.join(copy, path))
    for path in wanted - {path for path in found & wanted if path == LOCK or is_good(path)}:
        target = os.path.join(copy, path)
        if path not in found:
            _remove(target)
            os.makedirs(os.path.dirname(target), exist_ok=True)
        os.replace(os.path.join(good, path), target)


def _interpreter() -> str:
    """Return the Python that this one is, or is a virtual environment of."""
    return os.path.realpath(getattr(sys, "_base_executable", sys.executable))


def _paths(root: str, below: str = "") -> Iterator[str]:
    for entry in list(os.scandir(os.path.join(root, below))):
        if entry.is_dir(follow_symlinks=False):
            yield from _paths(root, f"{below}{entry.name}/")
        else:
            yield below + entry.name


def _read_tree(root: str) -> Files:
    return {path: _read_file(f"{root}/{path}") for path in _paths(root) if path != LOCK}


def _read_file(path: str) -> bytes:
    if os.path.islink(path):
        return os.fsencode(os.readlink(path))
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
        return file.read()


def _is_derived(path: str) -> bool:
    return path.endswith(".pyc") or path in (_SEAL, _PYTHON, _SETTINGS)


def _seal_of(files: Files) -> bytes:
    derived = {path: data for path, data in files.items() if _is_derived(path)}
    return _digest(derived | {_SEAL: MAGIC_NUMBER + os.fsencode(_interpreter())}).encode()


def _digest(files: Files) -> str:
    digest = hashlib.sha256()
    for path in sorted(files):
        digest.update(b"%s\0%d\0" % (os.fsencode(path), len(files[path])))
        digest.update(files[path])
    return digest.hexdigest()[:_NAME_LENGTH]


# Removing copies


def _copies(folder: str) -> list[str]:
    names = [name for name in os.listdir(folder) if len(name) == _NAME_LENGTH and not name.strip("0123456789abcdef")]
    return [os.path.join(folder, name) for name in names]


def _prune(folder: str, wanted: str) -> None:
    def last_use(copy: str) -> float:
        return os.path.getmtime(lock) if os.path.exists(lock := os.path.join(copy, LOCK)) else 0

    others = sorted(set(_copies(folder)) - {os.path.join(folder, wanted)}, key=last_use, reverse=True)
    for rank, copy in enumerate(others):
        if rank >= _SPARE_COPIES or last_use(copy) < time.time() - _SPARE_SECONDS:
            _remove_unused(copy)


def _clean(folder: str) -> int:
    import subprocess

    with _changing(folder):
        copies = _copies(folder)
        for copy in copies:
            command = [os.path.join(copy, _PYTHON), "-I", "-c", "from famke.admin.shipped import retire; retire()"]
            with suppress(OSError):  # A damaged copy may not run.
                if busy := subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout:
                    raise Refusal(busy.decode(errors="replace"))
            deadline = time.monotonic() + _STOP_SECONDS
            while not _remove_unused(copy):
                if time.monotonic() > deadline:
                    raise Refusal(f"a program still runs from {copy}")
                time.sleep(0.02)
    with suppress(OSError):
        os.rmdir(folder)
    return len(copies)


def _remove_unused(copy: str) -> bool:
    try:
        with open(os.path.join(copy, LOCK), "r+b") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.rename(copy, copy := os.path.join(os.path.dirname(copy), _UNFINISHED))
    except BlockingIOError:
        return False
    except (FileNotFoundError, NotADirectoryError):
        pass
    _remove(copy)
    return True


def _remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        import shutil

        shutil.rmtree(path)
    elif os.path.lexists(path):
        os.unlink(path)


if __name__ == "__main__":
    main()
