"""Esther lines that run in the background of a test, and the processes that they start."""

import subprocess
from contextlib import contextmanager

import psutil

from support.processes import eventually
from support.shells import ESTHER


@contextmanager
def started(*lines):
    arguments = [ESTHER, *[word for line in lines for word in ("-c", line)]]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "process_group": 0}
    with subprocess.Popen(arguments, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def noted_process(log):
    eventually(lambda: log.exists() and log.read_text().endswith("\n"))
    process = psutil.Process(int(log.read_text()))
    eventually(process.children)
    return process
