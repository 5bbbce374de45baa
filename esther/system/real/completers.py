"""Runs a program that suggests completions. At a deadline it is killed, with all that it has started."""

from __future__ import annotations

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress


def output_of(arguments: Sequence[str], environment: Mapping[str, str], seconds: float) -> bytes:
    nowhere = subprocess.DEVNULL
    try:
        child = subprocess.Popen(
            arguments, stdin=nowhere, stdout=subprocess.PIPE, stderr=nowhere, env=environment, start_new_session=True
        )
    except (OSError, ValueError):
        return b""
    with child:
        try:
            return child.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            return b""
        finally:
            if child.returncode is None:
                with suppress(OSError):
                    os.killpg(child.pid, signal.SIGKILL)
