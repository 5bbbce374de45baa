"""A plug-in that fails a run which leaves a process behind or, with `--all-installed`, skips for want of a program."""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

MARK = "ESTHER_TEST_RUN"
PATIENCE_SECONDS = 15


def survivors(run):
    """Return the command line of each other process that inherited the run's mark."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if f"{MARK}={run}".encode() in (process / "environ").read_bytes().split(b"\0"):
                found[int(process.name)] = (
                    (process / "cmdline").read_bytes().replace(b"\0", b" ").decode(errors="replace")
                )
    return found


class Audit:
    def __init__(self, is_all_installed):
        self.is_all_installed, self.faults = is_all_installed, []
        self.run = os.environ[MARK] = uuid.uuid4().hex

    def pytest_runtest_logreport(self, report):
        """What a test lacks is said as "needs ...". Other skips are for what a machine forbids."""
        if self.is_all_installed and report.skipped and "Skipped: needs" in report.longrepr[2]:
            self.faults.append(f"{report.nodeid}: {report.longrepr[2]}")

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while (left := survivors(self.run)) and time.monotonic() < deadline:
            time.sleep(0.1)
        self.faults += [f"left behind: process {number}, {command}" for number, command in left.items()]
        if self.faults:
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter):
        for fault in self.faults:
            terminalreporter.write_line(f"FAILED {fault}", red=True)


def pytest_addoption(parser):
    parser.addoption("--all-installed", action="store_true", help="fail if a test is skipped for want of a program")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        config.pluginmanager.register(Audit(config.getoption("--all-installed")))
