"""Killing a process together with its descendants.

Each process leads a session. Its family is that session, and every session that a member's child has founded.
Members are stopped as they are found, so that none can fork or be orphaned unseen. Only a daemon that has both
left the session and lost its parent escapes. Without /proc, only the process group can be found.
"""

import os
import signal
from contextlib import suppress

_MOST_ROUNDS = 100


def kill_family(leader: int) -> None:
    """The leader must be a child that is unreaped, or was reaped just now, so that its number is not another's."""
    _signal(leader, signal.SIGSTOP)
    kill_relatives(leader)
    _signal(-leader, signal.SIGKILL)
    _signal(leader, signal.SIGKILL)


def kill_relatives(leader: int) -> None:
    members, sessions = {leader}, {leader}
    for _ in range(_MOST_ROUNDS):
        found = _relatives(members, sessions)
        if not found:
            break
        for pid in found:
            _signal(pid, signal.SIGSTOP)
        members |= found
    for pid in members - {leader}:
        _signal(pid, signal.SIGKILL)


def _relatives(members: set[int], sessions: set[int]) -> set[int]:
    found = set()
    for pid in _all_pids() - members:
        with suppress(OSError):
            session = os.getsid(pid)
            if session in sessions or (session == pid and _parent_of(pid) in members):
                sessions.add(session)
                found.add(pid)
    return found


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
