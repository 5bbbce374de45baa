"""Each case in cases/*.cases that starts no program does on the simulated system just what it does on the real one."""

import os
import stat
import subprocess
import sys

import pytest
from support.sh_cases import EXPECTATION, cases, default_signals
from support.shells import ESTHER

from esther.posix import cli
from esther.posix.dry.control_taint import DryShell
from esther.system.dryrun.process_system import run_process
from esther.system.dryrun.scheduler import DEFAULT_FUEL
from esther.system.dryrun.system import simulating
from esther.system.dryrun.world import World
from esther.system.files import read_file
from esther.system.real.system import RealSystem

CAT = (
    """cat() (for f in "${@:--}"; do [ "$f" = - ] || exec <"$f"; """
    """while IFS= read -r l; do printf '%s\\n' "$l"; done; printf %s "$l"; done); """
)
"""Many cases need no other program."""
CASES = list(cases())
FILES = sorted({case.id.partition(":")[0] for case in CASES})


class HasProgramsError(Exception):
    pass


class StrictWorld(World):
    def tell(self, effect, taint=()):
        raise HasProgramsError


def tree(system, folder):
    found = {}
    for name in system.files.list_directory(folder):
        mode = system.files.stat(path := f"{folder}/{name}").st_mode
        found[name] = (mode, tree(system, path) if stat.S_ISDIR(mode) else read_file(system, path))
    return found


def simulated(folder, environment):
    def work(process):
        process.files.change_directory(f"{folder}/work")
        for number, path in enumerate((os.devnull, "../out", "../err")):
            descriptor = process.files.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND if number else os.O_RDONLY)
            process.files.duplicate_to(descriptor, number)
        for number in set(process.state.channels) - {0, 1, 2}:
            process.files.close(number)
        return cli.run_shell(DryShell, process, cli.parse(["../case"]))

    with simulating(RealSystem()) as host:
        host.processes.environment().clear()
        host.processes.environment().update(environment)
        status, _ = run_process(StrictWorld(host, DEFAULT_FUEL), work)
        return status, tree(host, str(folder))


def real(folder, environment):
    with open(folder / "out", "ab") as out, open(folder / "err", "ab") as err:
        status = subprocess.run(
            [ESTHER, "sh", "../case"], cwd=folder / "work", env=environment, timeout=60,
            stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True, preexec_fn=default_signals,
        ).returncode  # fmt: skip
    return status, tree(RealSystem(), str(folder))


@pytest.fixture
def deep_stack():
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(20_000)
    yield
    sys.setrecursionlimit(before)


@pytest.mark.parametrize("file", FILES)
def test_both_systems_agree(file, tmp_path, deep_stack):
    ours, theirs = {}, {}
    for index, case in enumerate(case for case in CASES if case.id.startswith(f"{file}:")):
        folder = tmp_path / str(index)
        (folder / "work").mkdir(parents=True)
        (folder / "case").write_text(CAT + EXPECTATION.split(case.values[0])[0], errors="surrogateescape")
        environment = {"PATH": "/usr/bin:/bin", "HOME": str(folder / "work"), "LC_ALL": "C.UTF-8", "SH": "/bin/sh"}
        before = tree(RealSystem(), str(folder))
        try:
            ours[case.id] = simulated(folder, environment)
        except HasProgramsError:
            continue
        finally:
            assert tree(RealSystem(), str(folder)) == before
        theirs[case.id] = real(folder, environment)
    assert ours
    for name in ours:
        assert ours[name] == theirs[name], name
