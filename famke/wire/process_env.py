"""The directory, environment and umask that a process inherits from the client that spawned it."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress

from famke.errors import FamkeError
from famke.wire.protocol import HOST, ProcessEnv

_HARMLESS = (b"HOME", b"USER", b"LOGNAME", b"LANG", b"TZ", b"ESTHER_HOME")


def cleaned(env: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
    """Return what a limited caller sees of an environment. Its PATH leaves out the folders that a `cd` would move."""
    folders = filter(os.path.isabs, env.get(b"PATH", os.defpath.encode()).split(b":"))
    return {
        b"PATH": b":".join(folders) or os.defpath.encode(),
        **{name: env[name] for name in _HARMLESS if name in env},
    }


def capture(cwd: str, env: Mapping[str, str]) -> ProcessEnv:
    encoded = {os.fsencode(name): os.fsencode(value) for name, value in env.items()}
    return ProcessEnv(os.fsencode(cwd if os.path.isabs(cwd) else os.path.abspath(cwd)), encoded, _umask())


def enter(cwd: bytes) -> None:
    try:
        os.chdir(cwd)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise FamkeError(f"Cannot enter {os.fsdecode(cwd)} on {HOST}: {cause}") from None


def adopt(env: Mapping[bytes, bytes], umask: int | None, present: Mapping[bytes, bytes]) -> None:
    """Set only what differs from the `present` variables, since each page that a fork writes to is copied."""
    for name in present.keys() - env.keys():
        del os.environb[name]
    for name, value in env.items() - present.items():
        try:
            os.environb[name] = value
        except (OSError, ValueError):
            raise FamkeError(f"Cannot set the environment variable {os.fsdecode(name)!r} on {HOST}") from None
    time.tzset()
    if umask is not None:
        os.umask(umask & 0o777)


def _umask() -> int:
    """Read the umask. Reading it by setting it would race with other threads, so that is the fallback."""
    with suppress(OSError), open("/proc/self/status", "rb") as status:
        for line in status:
            if line.startswith(b"Umask:"):
                return int(line.split()[1], 8)
    mask = os.umask(0o077)
    os.umask(mask)
    return mask
