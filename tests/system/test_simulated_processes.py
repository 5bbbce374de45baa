"""Simulated processes, below the shell: pipes, signals, waiting and fuel."""

import errno
import os
import signal

import pytest
from greenlet import getcurrent

from esther.system.dryrun.open_files import PIPE_BYTES
from esther.system.dryrun.process_system import run_process
from esther.system.dryrun.scheduler import Deadlock, OutOfFuel
from esther.system.dryrun.system import simulating
from esther.system.dryrun.world import World
from esther.system.files import contents, write_all
from esther.system.interface import Continued, Stopped
from esther.system.real.system import RealSystem


def simulate(work, fuel=100_000):
    with simulating(RealSystem()) as host:
        return run_process(World(host, fuel), work)[0]


def forever(system):
    while True:
        system.files.stat("/")


def test_a_pipe_holds_one_buffer_and_carries_any_amount():
    data, sizes, received = bytes(range(256)) * 2000, [], []

    def work(system):
        reader, writer = system.files.pipe()

        def produce(child):
            sizes.append(child.files.write(writer, data))
            write_all(child, writer, data[sizes[0] :])
            return 7

        child = system.processes.subshell(produce)
        system.files.close(writer)
        received.extend(contents(system, reader))
        return system.processes.wait(child, block=True)

    assert simulate(work) == 7
    assert sizes == [PIPE_BYTES]
    assert b"".join(received) == data


@pytest.mark.parametrize(("disposition", "status"), [("default", -signal.SIGPIPE), ("ignore", errno.EPIPE)])
def test_writing_to_a_pipe_without_readers(disposition, status):
    def work(system):
        system.processes.set_disposition(signal.SIGPIPE, disposition)
        reader, writer = system.files.pipe()
        system.files.close(reader)
        try:
            return system.files.write(writer, b"x")
        except OSError as error:
            return error.errno

    assert simulate(work) == status


def test_a_child_is_stopped_continued_and_killed():
    changes = []

    def work(system):
        child = system.processes.subshell(forever)
        for number in signal.SIGSTOP, signal.SIGCONT, signal.SIGTERM:
            system.processes.kill(child, number)
            changes.append(system.processes.wait(child, block=True, stops=True))
        with pytest.raises(ChildProcessError):
            system.processes.wait(child, block=True)
        return 0

    assert simulate(work) == 0
    assert changes == [Stopped(signal.SIGSTOP), Continued(), -signal.SIGTERM]


def test_a_caught_signal_ends_a_pause():
    def work(system):
        system.processes.set_disposition(signal.SIGUSR1, "catch")
        child = system.processes.subshell(
            lambda child: child.processes.kill(child.processes.parent_process_id(), signal.SIGUSR1) or forever(child)
        )
        assert not system.processes.pause_for_child(child)
        system.processes.kill(child, signal.SIGKILL)
        return system.processes.caught_signals.pop()

    assert simulate(work) == signal.SIGUSR1


def test_each_process_has_its_own_directory_and_umask(tmp_path):
    def work(system):
        system.files.change_directory(str(tmp_path))
        system.files.umask(0o027)
        system.processes.wait(
            system.processes.subshell(lambda child: child.files.change_directory("/") or child.files.umask(0)),
            block=True,
        )
        assert system.files.working_directory() == str(tmp_path)
        return system.files.umask()

    before = os.getcwd()
    assert simulate(work) == 0o027
    assert os.getcwd() == before


def test_an_errand_is_done_where_the_host_is(tmp_path):
    seen = []

    def work(system):
        world = system.state.world
        system.files.change_directory(str(tmp_path))
        world.outside(lambda: seen.append((getcurrent(), world.host.files.working_directory())))
        seen.append(system.files.working_directory())
        return 0

    assert simulate(work) == 0
    assert seen == [(getcurrent(), os.getcwd()), str(tmp_path)]


def test_fuel_runs_out():
    with pytest.raises(OutOfFuel):
        simulate(forever, fuel=100)


def test_a_deadlock_says_what_each_process_waits_for():
    def work(system):
        reader, _ = system.files.pipe()
        return system.processes.wait(
            system.processes.subshell(lambda child: len(child.files.read(reader, 1))), block=True
        )

    with pytest.raises(Deadlock) as raised:
        simulate(work)
    assert sorted(raised.value.waits) == ["reads a pipe that nobody writes", "waits for a child"]
