"""The environment variables that tune Famke, read and checked in one place."""

import math
import os
import shlex
from collections.abc import Mapping
from typing import NamedTuple

from famke.errors import FamkeError


class KeyLimits(NamedTuple):
    """How much a key with limited rights may use. Time and memory are for each process, with its programs."""

    seconds: float
    memory_bytes: int
    processes: int
    sent_bytes: int
    job_bytes: int


def key_limits(env: Mapping[str, str] = os.environ) -> KeyLimits:
    return KeyLimits(
        _seconds("FAMKE_KEY_SECONDS", default=600, least=1, env=env),
        _count("FAMKE_KEY_MEMORY_MB", default=1000, env=env) * 10**6,
        _count("FAMKE_KEY_PROCESSES", default=32, env=env),
        _count("FAMKE_KEY_SEND_MB", default=100, env=env) * 10**6,
        _count("FAMKE_KEY_JOBS_MB", default=100, env=env) * 10**6,
    )


def idle_seconds() -> float:
    """Return how long a kernel stays after its last client and process have gone."""
    return _seconds("FAMKE_IDLE_SECONDS", default=180, least=0)


def timeout_seconds() -> float:
    """Return how long the other end of a link may send nothing before it counts as lost."""
    return _seconds("FAMKE_TIMEOUT_SECONDS", default=10, least=1)


def reply_bytes() -> int:
    """Return how much a host that we call may send at once."""
    return _count("FAMKE_REPLY_MB", default=1000) * 10**6


def runtime_folder() -> str:
    """Return the folder of sockets and locks.

    The default ignores TMPDIR and XDG_RUNTIME_DIR, so that a login shell and a cron job meet the same kernel.
    """
    return os.path.abspath(os.environ.get("FAMKE_RUNTIME_DIR") or f"/tmp/famke-{os.geteuid()}")


def ssh_program() -> list[str]:
    """Return the words that start ssh."""
    try:
        return shlex.split(os.environ.get("FAMKE_SSH", "")) or ["ssh"]
    except ValueError as error:
        raise FamkeError(f"The setting FAMKE_SSH is not a command: {error}") from None


def _count(name: str, *, default: int, env: Mapping[str, str] = os.environ) -> int:
    text = env.get(name) or str(default)
    if not (text.isascii() and text.isdigit() and len(text) <= 12 and int(text) > 0):
        raise FamkeError(f"The setting {name} must be a whole number above 0, of 1 to 12 digits, not {text!r}")
    return int(text)


def _seconds(name: str, *, default: float, least: float, env: Mapping[str, str] = os.environ) -> float:
    text = env.get(name)
    try:
        seconds = float(text or default)
    except ValueError:
        seconds = math.nan
    if not least <= seconds < math.inf:
        raise FamkeError(f"The setting {name} must be a number of seconds, {least} or more, not {text!r}")
    return seconds
