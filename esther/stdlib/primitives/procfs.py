"""This machine's processes and disks, from Linux's /proc."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from functools import cache, partial
from pwd import getpwuid

from esther.effects.context import Context, reporting
from esther.formats.times import SECOND, nearest_time
from esther.stdlib.primitives.listing import Record, owner_name
from esther.system import files
from esther.system.interface import System
from store.model.values import Path, Value, failure, make_list

_TICKS, _PAGE = os.sysconf("SC_CLK_TCK"), os.sysconf("SC_PAGE_SIZE")
_STATE, _PARENT, _USER_TICKS, _SYSTEM_TICKS, _START_TICKS, _RESIDENT_PAGES = 0, 1, 11, 12, 19, 21
"""Positions in /proc/PID/stat, counted from after the name."""
_STATES = {
    "R": "running", "S": "sleeping", "D": "waiting", "I": "idle", "T": "stopped", "t": "stopped", "Z": "zombie",
}  # fmt: skip


def _read(system: System, name: str) -> str:
    return files.decode(files.read_file(system, f"/proc/{name}"))


def _required(system: System, name: str, function: str) -> str:
    try:
        return _read(system, name)
    except OSError as error:
        hint = f"the program itself is `$({function})`"
        raise failure("io", f"`{function}` needs Linux's /proc/{name}: {error.strerror}\n{hint}") from None


def processes(context: Context) -> Value:
    system, found, user = context.system, [], cache(partial(owner_name, getpwuid))
    uptime = float(_required(system, "uptime", "ps").split()[0])
    boot = int(_required(system, "stat", "ps").partition("\nbtime ")[2].split()[0])
    with reporting("list", "/proc"):
        numbers = sorted(int(name) for name in system.files.list_directory("/proc") if name.isdecimal())
    for pid in numbers:
        with suppress(OSError, IndexError):  # It has ended meanwhile, or is hidden from us.
            name, _, rest = _read(system, f"{pid}/stat").partition("(")[2].rpartition(")")
            fields, arguments = rest.split(), _read(system, f"{pid}/cmdline").rstrip("\0")
            effective_user = re.findall(r"\nUid:\s+\d+\s+(\d+)", _read(system, f"{pid}/status"))[0]
            busy = (int(fields[_USER_TICKS]) + int(fields[_SYSTEM_TICKS])) / _TICKS
            start = int(fields[_START_TICKS]) / _TICKS
            record = {
                "pid": pid,
                "parent": int(fields[_PARENT]),
                "user": user(int(effective_user)),
                "name": name,
                "state": _STATES.get(fields[_STATE], "other"),
                "memory": int(fields[_RESIDENT_PAGES]) * _PAGE,
                "cpu": round(100 * busy / (uptime - start), 1) if uptime > start else 0.0,
                "cpuTime": busy,
                "started": nearest_time((boot + int(start)) * SECOND),
                "command": arguments.replace("\0", " ") or f"[{name}]",
            }
            found.append(record)
    return make_list(found)


def disks(context: Context) -> Value:
    """Of two mounts in one place, the later hides the earlier. Asking about an `autofs` would mount it."""
    rows = [line.split(" ") for line in _required(context.system, "self/mounts", "df").split("\n") if line]
    mounts = {_unescaped(mount): (_unescaped(device), kind) for device, mount, kind, *_ in rows}
    found = []
    for mount, (device, kind) in mounts.items():
        with suppress(OSError):
            if kind != "autofs" and (volume := context.system.files.volume(mount)).f_blocks:
                found.append({"filesystem": device, "kind": kind, "mount": Path(mount)} | _usage(volume))
    return make_list(found)


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), field)


def _usage(volume: os.statvfs_result) -> Record:
    """As with `df`, the percentage is rounded up, and leaves out the blocks that are kept for root."""
    used, available = volume.f_blocks - volume.f_bfree, volume.f_bavail
    return {
        "size": volume.f_blocks * volume.f_frsize,
        "used": used * volume.f_frsize,
        "available": available * volume.f_frsize,
        "percent": -(-100 * used // (used + available or 1)),
    }
