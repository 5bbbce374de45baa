"""The environment variables that tune Famke, read and checked in one place."""

import math
import os
import shlex

from famke.errors import FamkeError


def idle_seconds() -> float:
    """Return how long a kernel stays after its last client and process have gone."""
    return _seconds("FAMKE_IDLE_SECONDS", default=180, least=0)


def timeout_seconds() -> float:
    """Return how long the other end of a link may send nothing before it counts as lost."""
    return _seconds("FAMKE_TIMEOUT_SECONDS", default=10, least=1)


def reply_bytes() -> int:
    """Return how much a host that we call may send at once."""
    text = os.environ.get("FAMKE_REPLY_MB") or "1000"
    if not (text.isascii() and text.isdigit() and len(text) <= 12 and int(text) > 0):
        raise FamkeError(f"The setting FAMKE_REPLY_MB must be a whole number above 0, of 1 to 12 digits, not {text!r}")
    return int(text) * 10**6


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


def _seconds(name: str, *, default: float, least: float) -> float:
    text = os.environ.get(name)
    try:
        seconds = float(text or default)
    except ValueError:
        seconds = math.nan
    if not least <= seconds < math.inf:
        raise FamkeError(f"The setting {name} must be a number of seconds, {least} or more, not {text!r}")
    return seconds
