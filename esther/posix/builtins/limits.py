"""`umask` and `ulimit`."""

from __future__ import annotations

import re
import resource

from msgspec import Struct

from esther.posix.builtins.flags import at_most_one, last_of, options_of, split_flags
from esther.posix.errors import MISUSED, Refusal, ShellError, UsageError
from esther.posix.state import Shell
from esther.posix.syntax.tree import POSIX

_SHIFTS = {"u": 6, "g": 3, "o": 0}
_PERMISSIONS = {"r": 4, "w": 2, "x": 1}
_ACTION = r"([-+=])([ugo]|[rwxXst]*)"


class _Resource(Struct, frozen=True):
    title: str
    name: str
    unit: int = 1


_RESOURCES = {
    "t": _Resource("time(seconds)", "RLIMIT_CPU"),
    "f": _Resource("file(blocks)", "RLIMIT_FSIZE", 512),
    "d": _Resource("data(kbytes)", "RLIMIT_DATA", 1024),
    "s": _Resource("stack(kbytes)", "RLIMIT_STACK", 1024),
    "c": _Resource("coredump(blocks)", "RLIMIT_CORE", 512),
    "m": _Resource("memory(kbytes)", "RLIMIT_RSS", 1024),
    "l": _Resource("locked memory(kbytes)", "RLIMIT_MEMLOCK", 1024),
    "p": _Resource("process", "RLIMIT_NPROC"),
    "n": _Resource("nofiles", "RLIMIT_NOFILE"),
    "v": _Resource("vmemory(kbytes)", "RLIMIT_AS", 1024),
    "r": _Resource("rtprio", "RLIMIT_RTPRIO"),
}
_BASH_RESOURCES = {letter: each for letter, each in _RESOURCES.items() if letter != "p"} | {
    "f": _Resource("file(kbytes)", "RLIMIT_FSIZE", 1024),
    "c": _Resource("coredump(kbytes)", "RLIMIT_CORE", 1024),
    "u": _RESOURCES["p"],
    "e": _Resource("nice", "RLIMIT_NICE"),
    "i": _Resource("pending signals", "RLIMIT_SIGPENDING"),
    "q": _Resource("queues(bytes)", "RLIMIT_MSGQUEUE"),
}


def umask(shell: Shell, arguments: list[str]) -> int:
    flags, operands = options_of("umask", arguments, shell.dialect)
    mask = shell.system.files.umask()
    try:
        if (mode := at_most_one(operands)) is not None:
            mask = (int(mode, 8) if re.fullmatch("[0-7]+", mode) else ~_apply(mode, ~mask & 0o777)) & 0o777
            shell.system.files.umask(mask)
    except UsageError:
        if shell.dialect is POSIX:
            raise
        raise Refusal("`umask` takes one mask, such as 022 or u=rwx,go=rx") from None
    if "S" in flags and (mode is None or shell.dialect is not POSIX):
        symbolic = ",".join(f"{who}={_letters(~mask >> shift)}" for who, shift in _SHIFTS.items())
        shell.write(f"{'umask -S ' * ('p' in flags)}{symbolic}\n")
    elif mode is None:
        shell.write(f"{'umask ' * ('p' in flags)}{mask:04o}\n")
    return 0


def _letters(bits: int) -> str:
    return "".join(letter for letter, bit in _PERMISSIONS.items() if bits & bit)


def _apply(mode: str, allowed: int) -> int:
    """Change permissions by a symbolic mode, as `chmod` would."""
    is_executable = bool(allowed & 0o111)
    for clause in mode.split(","):
        found = re.fullmatch(f"([ugoa]*)((?:{_ACTION})+)", clause)
        if not found:
            raise UsageError(f"{mode}: not a mode")
        classes = found[1].replace("a", "ugo") or "ugo"
        affected = sum(7 << _SHIFTS[who] for who in set(classes))
        for action, letters in re.findall(_ACTION, found[2]):
            if letters in _SHIFTS:
                bits = allowed >> _SHIFTS[letters] & 7
            else:
                bits = sum(_PERMISSIONS.get(letter, 0) for letter in set(letters.replace("X", "x" * is_executable)))
            bits = bits * 0o111 & affected
            allowed = (
                allowed | bits if action == "+" else allowed & ~bits if action == "-" else allowed & ~affected | bits
            )
    return allowed


def ulimit(shell: Shell, arguments: list[str]) -> int:
    resources = _RESOURCES if (is_posix := shell.dialect is POSIX) else _BASH_RESOURCES
    known = {letter: each for letter, each in resources.items() if hasattr(resource, each.name)}
    if not is_posix:
        options_of("ulimit", arguments, shell.dialect)  # To refuse one of bash's by name.
    flags, operands = split_flags(arguments, "HSa" + "".join(known))
    value, is_hard = at_most_one(operands), "H" in flags and "S" not in flags
    chosen = known[last_of(flags, "".join(known)) or "f"]
    if "a" in flags:
        if value is not None:
            raise UsageError("-a takes no value")
        for letter, each in known.items():
            title = f"{each.title:<20}" if is_posix else f"{each.title:<22} (-{letter})"
            shell.write(f"{title} {_limit(shell, each, is_hard)}\n")
    elif not is_posix and len(flags.keys() & known.keys()) > 1:
        raise UsageError("takes one resource at a time")
    elif value is None:
        shell.write(_limit(shell, chosen, is_hard) + "\n")
    else:
        _set_limit(shell, chosen, value, flags.keys() & {"H", "S"} or {"H", "S"})
    return 0


def _limit(shell: Shell, limited: _Resource, is_hard: bool) -> str:
    limit = shell.system.processes.limit(getattr(resource, limited.name))[is_hard]
    return "unlimited" if limit == resource.RLIM_INFINITY else str(limit // limited.unit)


def _set_limit(shell: Shell, limited: _Resource, value: str, which: set[str]) -> None:
    if value == "unlimited":
        limit = resource.RLIM_INFINITY
    elif not re.fullmatch("[0-9]{1,19}", value) or (limit := int(value) * limited.unit) >= 2**63:
        raise UsageError(f"{value}: not a limit")
    number = getattr(resource, limited.name)
    soft, hard = shell.system.processes.limit(number)
    try:
        shell.system.processes.set_limit(number, limit if "S" in which else soft, limit if "H" in which else hard)
    except (OSError, ValueError):  # Python has its own error for EINVAL and EPERM here.
        cause = "the soft limit cannot pass the hard one, and raising that takes privilege"
        raise ShellError(f"cannot set {limited.title} to {value}: {cause}", MISUSED) from None
