"""Every wait ends, with its cause, and nothing is left running."""

import os
import signal

import pytest
import zmq
from famke_test_site import LINGER, PATIENCE, RUNNER, Site, all_end, pids_in, state

from famke.client import FamkeError

_NO_CORE = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"


def test_a_failed_process_names_its_cause(site: Site) -> None:
    causes = {
        "raise ValueError('bad \\udcff')": r"raised ValueError: bad \\udcff",
        "raise ValueError('x' * 10_000_000)": "raised ValueError: xxx",
        "sys.exit(3)": "raised SystemExit: 3",
        "os._exit(0)": "exited with status 0 before it gave a result",
        "os.kill(os.getpid(), signal.SIGKILL)": "was killed by SIGKILL",
        _NO_CORE + "import ctypes; ctypes.string_at(0)": "was killed by SIGSEGV",
        "os.closerange(3, 100)": "exited with status 1",
        "result = 'text'": "returned str, not bytes",
    }
    for source, cause in causes.items():
        with pytest.raises(FamkeError, match=cause):
            site.run(source)
    assert site.run("result = b'well'") == b"well"


def test_a_crash_delivers_its_last_output_and_takes_its_children_along(site: Site) -> None:
    printed = bytearray()
    with pytest.raises(FamkeError, match="status 7"):
        site.run(LINGER.replace("time.sleep(60)", "os._exit(7)"), output=lambda _, data: printed.extend(data))
    process, child = pids_in(bytes(printed))
    assert all_end(process, child)


def test_an_interrupt_kills_the_group_and_leaves_the_client_usable(site: Site) -> None:
    pids = []

    def interrupt(_: int, data: bytes) -> None:
        pids.extend(pids_in(data))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        site.run("signal.signal(signal.SIGTERM, signal.SIG_IGN)" + LINGER, output=interrupt)
    assert all_end(*pids)
    assert site.run("result = b'again'") == b"again"


def test_an_interrupt_while_the_socket_is_made_waits_until_it_can_be_closed(
    site: Site, monkeypatch: pytest.MonkeyPatch
) -> None:
    make_socket = zmq.Context.socket
    made = []

    def make_socket_under_ctrl_c(context: zmq.Context, kind: int) -> zmq.Socket:
        signal.raise_signal(signal.SIGINT)
        made.append(make_socket(context, kind))
        return made[-1]

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(zmq.Context, "socket", make_socket_under_ctrl_c)
        site.run("")
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert [socket.closed for socket in made] == [True]
    assert site.run("result = b'again'") == b"again"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_to_the_caller_ends_even_nested_processes(site: Site, number: signal.Signals) -> None:
    caller = site.start_caller(f"""
from famke.client import Client
Client(home, {RUNNER!r}).run("localhost", {LINGER.encode()!r}, cwd="/", env=os.environ, output=os.write)
""")
    assert caller.stdout
    pids = pids_in(caller.stdout.readline())
    caller.send_signal(number)
    assert caller.wait(PATIENCE) == -number
    assert len(pids) == 2
    assert all_end(*pids)


def test_a_killed_kernel_fails_its_runs_and_is_replaced(site: Site) -> None:
    warm_parent = site.warm_parent_pid()
    outcome, pids = site.linger()
    os.kill(site.kernel_pid(), signal.SIGKILL)
    with pytest.raises(FamkeError, match="the kernel on localhost died"):
        outcome.result(PATIENCE)
    assert all_end(warm_parent, *pids)
    assert list(site.sockets.glob("*.sock")), "the stale socket that the next run must get past"
    assert site.warm_parent_pid() != warm_parent


def test_a_terminated_kernel_says_so_and_cleans_up(site: Site) -> None:
    outcome, pids = site.linger()
    kernel = site.kernel_pid()
    os.kill(kernel, signal.SIGTERM)
    with pytest.raises(FamkeError, match="stopped by a signal"):
        outcome.result(PATIENCE)
    assert all_end(kernel, *pids)
    assert list(site.sockets.iterdir()) == []


def test_a_killed_warm_parent_fails_its_runs_and_is_replaced(site: Site) -> None:
    warm_parent = site.warm_parent_pid()
    outcome, pids = site.linger()
    kernel = site.kernel_pid()
    os.kill(warm_parent, signal.SIGKILL)
    with pytest.raises(FamkeError, match="warm parent, which died"):
        outcome.result(PATIENCE)
    assert site.warm_parent_pid() != warm_parent
    assert all_end(kernel, *pids)


def test_a_frozen_kernel_times_out(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    site.run("")
    kernel = site.kernel_pid()
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "1")
    try:
        with pytest.raises(FamkeError, match="has not answered for 1 s"):
            site.run(LINGER, output=lambda *_: os.kill(kernel, signal.SIGSTOP))
    finally:
        os.kill(kernel, signal.SIGCONT)


def test_a_frozen_warm_parent_times_out(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "1")
    warm_parent = site.warm_parent_pid()
    monkeypatch.delenv("FAMKE_TIMEOUT_SECONDS")
    os.kill(warm_parent, signal.SIGSTOP)
    with pytest.raises(FamkeError, match="warm parent, which stopped answering"):
        site.run("")
    assert all_end(warm_parent)


def test_a_quiet_process_outlasts_the_timeout(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "1")
    monkeypatch.setenv("FAMKE_IDLE_SECONDS", "0")
    pid = int(site.run("time.sleep(1.4); result = b'%d' % os.getpid()"))
    assert state(pid) == ""
