"""A program that runs a line again and again, each time in a fork that gets SIGTERM at a later point.

The points are Python's trace events, from when the line renames a file to "up". Each fork has a folder of its own,
and its status and what it left there are printed. The last fork ends before its point comes.
"""

import os
import signal
import sys
from itertools import count

from esther.shell import start
from esther.system.real.files import RealFiles
from famke.signals import termination


def signal_at(point):
    events = count(1)

    def trace(*_):
        if next(events) < point:
            return trace
        sys.settrace(None)
        signal.raise_signal(signal.SIGTERM)
        return None

    def rename(source, target):
        os.replace(source, target)
        if target == "up":
            sys.settrace(trace)

    RealFiles.rename = staticmethod(rename)


def sweep(line):
    termination.PATIENCE_SECONDS, termination.GRACE_SECONDS, termination.LIMIT_SECONDS = 100, 101, 102
    session = start.open_session()
    session.run_line("pure UNIT")
    point = 1
    while True:
        os.mkdir(folder := os.path.abspath(str(point)))
        if not (child := os.fork()):
            os.chdir(folder)
            os.environ["TMPDIR"] = folder
            termination.watch()
            signal_at(point)
            try:
                termination.leave(start.run_lines(session, [line]))
            finally:
                termination.leave(1)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print(status, *sorted(os.listdir(folder)), flush=True)
        if status != -signal.SIGTERM:
            return
        point += point // 4 + 1


if __name__ == "__main__":
    sweep(sys.argv[1])
