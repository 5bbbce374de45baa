"""Killing what a process has started.

Each process leads a session. How much goes with it depends on how it ends:

  `kill_descendants`   it fails or is stopped   the programs that it is still running, and theirs
  `kill_session`       it crashes or hangs      its whole session, as its children can no longer be told from orphans
  `kill_tree`          it is killed by name     every session that a member has started too, and whatever has its mark

Only the last kills a daemon: a program that has left the session, or runs under nohup. Processes are stopped as they
are found, so that none can fork or be orphaned unseen. Without /proc, only the process group can be found.

The mark is what finds a daemon, which has left both its session and its parent. It is a huge soft limit on file locks,
which Linux ignores, passes on through fork and exec, and lets us read. Unlike a variable it survives `env -i`, and
unlike a subreaper it leaves no zombies.
"""

import os
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

_MOST_ROUNDS = 100
_RLIMIT_LOCKS = 10
_PID_BITS, _MARK_BITS = 22, 62


class _Status(NamedTuple):
    parent: int
    session: int
    is_under_nohup: bool


def mark() -> None:
    """Mark this process, and all that it starts. The random part tells it from earlier holders of its number."""
    _limit_locks(1 << _MARK_BITS | int.from_bytes(os.urandom(5)) << _PID_BITS | os.getpid())


def unmark() -> None:
    """Remove the inherited mark, so that this process is not killed with the one that started it."""
    _limit_locks(None)


def own_programs() -> list[tuple[str, bool]]:
    """Return the command line of each child that is running, and whether it reads a pipe."""
    found = []
    for pid in [pid for pid, status in _statuses().items() if status.parent == os.getpid()]:
        is_filter = False
        with suppress(OSError):
            is_filter = os.readlink(f"/proc/{pid}/fd/0").startswith("pipe:")
        with suppress(OSError), open(f"/proc/{pid}/cmdline", "rb") as file:
            if line := os.fsdecode(file.read(1024)).replace("\0", " ").strip():
                found.append((line, is_filter))
    return found


def descendants(pid: int) -> list[int]:
    """Return a process's children, theirs, and so on, but no daemon and nothing that a daemon started."""
    table, children = _statuses(), dict[int, list[int]]()
    for each, status in table.items():
        parent = table.get(status.parent)
        if parent is not None and not _is_daemon(status, parent):
            children.setdefault(status.parent, []).append(each)
    found = [pid]
    for each in found:
        found += children.pop(each, [])
    return found[1:]


def uses_more_than(leader: int, limit: int) -> bool:
    """Tell whether a process and its descendants hold more bytes of memory. Without /proc, they never do."""
    pids = [leader]
    for pid in pids:
        with suppress(OSError):
            for thread in os.listdir(f"/proc/{pid}/task"):
                with open(f"/proc/{pid}/task/{thread}/children", "rb") as file:
                    pids += map(int, file.read().split())
    # The first figure is quick to get, but counts a shared page for each process that has it.
    figures = ("status", b"VmRSS:"), ("smaps_rollup", b"Pss:")
    return all(sum(_bytes_in(pid, name, field) for pid in pids) > limit for name, field in figures)


def kill_descendants() -> None:
    with suppress(ChildProcessError):  # With no child, the slow search is spared.
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        _kill_all(lambda _: set(descendants(os.getpid())))


def kill_session(leader: int) -> None:
    """The leader must be a child that is unreaped, so that its number is not another's."""
    _signal(leader if os.path.isdir("/proc/self") else -leader, signal.SIGKILL)
    _kill_all(lambda _: {pid for pid, its in _statuses().items() if its.session == leader and not its.is_under_nohup})


def kill_tree(leader: int) -> None:
    """The leader must be a child that is unreaped. It goes last, so that its end shows that all have gone."""
    sessions, marks = {leader}, set[int]()

    def members_of(known: set[int]) -> set[int]:
        members, found = known | {leader}, set()
        marks.update(_marks_made_by(members))
        for pid, status in _statuses().items():
            is_founder = status.session == pid and status.parent in members
            if status.session in sessions or is_founder or (marks and _locks_of(pid) in marks):
                sessions.add(status.session)
                found.add(pid)
        return found - {leader}

    _signal(leader, signal.SIGSTOP)
    _kill_all(members_of)
    _signal(-leader, signal.SIGKILL)
    _signal(leader, signal.SIGKILL)


def after_exit(leader: int, ending: os.waitid_result) -> None:
    """One that ends with status 0, or of a request to end, has dealt with its descendants itself."""
    if ending.si_status not in ((0,) if ending.si_code == os.CLD_EXITED else (signal.SIGTERM, signal.SIGHUP)):
        kill_session(leader)


def _bytes_in(pid: int, name: str, field: bytes) -> int:
    with suppress(OSError), open(f"/proc/{pid}/{name}", "rb") as file:
        return next((int(line.split()[1]) << 10 for line in file if line.startswith(field)), 0)
    return 0


def _kill_all(find: Callable[[set[int]], set[int]]) -> None:
    """`find` is given those that are known so far."""
    known = set[int]()
    for _ in range(_MOST_ROUNDS):
        if not (found := find(known) - known):
            break
        for pid in found:
            _signal(pid, signal.SIGSTOP)
        known |= found
    for pid in known:
        _signal(pid, signal.SIGKILL)


def _is_daemon(status: _Status, parent: _Status) -> bool:
    return status.session != parent.session or (status.is_under_nohup and not parent.is_under_nohup)


def _marks_made_by(pids: set[int]) -> set[int]:
    """A mark that was only inherited may be that of another tree."""
    limits = {pid: _locks_of(pid) for pid in pids}
    return {limit for pid, limit in limits.items() if limit >> _MARK_BITS == 1 and limit % (1 << _PID_BITS) == pid}


def _locks_of(pid: int) -> int:
    if sys.platform == "linux":
        with suppress(OSError):
            return resource.prlimit(pid, _RLIMIT_LOCKS)[0]
    return 0


def _limit_locks(soft: int | None) -> None:
    if sys.platform == "linux":
        with suppress(OSError, ValueError):
            hard = resource.getrlimit(_RLIMIT_LOCKS)[1]
            resource.setrlimit(_RLIMIT_LOCKS, (soft or hard, hard))


def _statuses() -> dict[int, _Status]:
    """A program that ignores SIGTERM as well as SIGHUP is not under nohup, but merely hard to stop."""
    found = {}
    for name in filter(str.isdigit, os.listdir("/proc") if os.path.isdir("/proc") else []):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb", buffering=0) as stat:
            fields = stat.read(1024).rpartition(b")")[2].split()
            ignores_hup, ignores_term = [int(fields[30]) >> each - 1 & 1 for each in (signal.SIGHUP, signal.SIGTERM)]
            found[int(name)] = _Status(int(fields[1]), int(fields[3]), ignores_hup > ignores_term)
    return found


def _signal(pid: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)
