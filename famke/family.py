"""Killing a process together with its descendants.

Each process leads a session. Its family is that session, every session that a member's child has founded, and whatever
bears a member's mark. Members are stopped as they are found, so that none can fork or be orphaned unseen. Without
/proc, only the process group can be found.

The mark is what finds a daemon, which has left both its session and its parent. It is a huge soft limit on file locks,
which Linux ignores, passes on through fork and exec, and lets us read. Unlike a variable it survives `env -i`, and
unlike a subreaper it leaves no zombies.
"""

import os
import resource
import signal
import sys
from contextlib import suppress

_MOST_ROUNDS = 100
_RLIMIT_LOCKS = 10
_PID_BITS, _MARK_BITS = 22, 62


def mark() -> None:
    """Mark this process, and all that it starts. The random part tells it from earlier holders of its number."""
    _limit_locks(1 << _MARK_BITS | int.from_bytes(os.urandom(5)) << _PID_BITS | os.getpid())


def unmark() -> None:
    """From now on, this process has no claim on its daemons, and those that started it have none on it as one."""
    _limit_locks(None)


def kill_family(leader: int, *, spares_daemons: bool = False) -> None:
    """The leader must be a child that is unreaped, or was reaped just now, so that its number is not another's."""
    _signal(leader, signal.SIGSTOP)
    kill_relatives(leader, spares_daemons=spares_daemons)
    _signal(-leader, signal.SIGKILL)
    _signal(leader, signal.SIGKILL)


def kill_relatives(leader: int, *, spares_daemons: bool = False) -> None:
    members, sessions, marks, found = {leader}, {leader}, set[int](), {leader}
    for _ in range(_MOST_ROUNDS):
        if not spares_daemons:
            marks |= _marks_made_by(found)
        found = _relatives(members, sessions, marks)
        if not found:
            break
        for pid in found:
            _signal(pid, signal.SIGSTOP)
        members |= found
    for pid in members - {leader}:
        _signal(pid, signal.SIGKILL)


def _relatives(members: set[int], sessions: set[int], marks: set[int]) -> set[int]:
    found = set()
    for pid in _all_pids() - members:
        with suppress(OSError):
            session = os.getsid(pid)
            is_founder = session == pid and _parent_of(pid) in members
            if session in sessions or is_founder or (marks and _locks_of(pid) in marks):
                sessions.add(session)
                found.add(pid)
    return found


def _marks_made_by(pids: set[int]) -> set[int]:
    """A mark that was only inherited may be another family's."""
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


def _all_pids() -> set[int]:
    try:
        return {int(name) for name in os.listdir("/proc") if name.isdigit()}
    except OSError:
        return set()


def _parent_of(pid: int) -> int:
    with open(f"/proc/{pid}/stat", "rb", buffering=0) as stat:
        fields = stat.read(1024).rpartition(b")")[2].split()
    return int(fields[1]) if fields else 0


def _signal(pid: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)
