"""What only a simulation does: its reports, what it holds back, and what it costs."""

import os
import signal
import tracemalloc

import pytest
from support.systems import (
    APPEND,
    CREATE,
    REAL,
    fingerprint,
    open_descriptors,
    outcome,
    output_of,
    plant,
    put,
    restoring_process,
    sh,
)  # fmt: skip

from esther.system.dryrun.system import simulating
from esther.system.files import opened, read_file, staging_name, write_file
from esther.system.interface import Launch, Request, Response
from esther.system.real.system import RealSystem

SKIPPED = "no output, status 0)"


@pytest.fixture
def tree(tmp_path):
    plant(tmp_path)
    os.mkfifo(tmp_path / "d/fifo")
    with restoring_process():
        os.chdir(tmp_path)
        yield tmp_path


@pytest.fixture
def system(tree):
    before = fingerprint(tree)
    with simulating(REAL) as system:
        yield system
    assert fingerprint(tree) == before


@pytest.fixture
def reports(capfd):
    def take():
        lines = capfd.readouterr().err.splitlines()
        assert all(line.startswith("dry run: ") for line in lines)
        return [line.removeprefix("dry run: ") for line in lines]

    return take


def test_a_diff_is_one_write_so_that_no_other_host_comes_between_its_lines(system, monkeypatch):
    writes = []
    monkeypatch.setattr("esther.system.dryrun.reports.write_text", lambda _, __, text: writes.append(text))
    system.files.preview("new", b"a\nb\n")
    assert len(writes) == 1 and writes[0].endswith("dry run: +a\ndry run: +b\n")


def test_each_effect_is_reported_in_order(system, reports):
    system.files.make_directory("new")
    write_file(system, "new/f", [b"se", b"en"])
    write_file(system, "to-f", [b"x"])
    put(system, "d/f", b"more", APPEND)
    put(system, "./d/f", b"")
    system.files.make_link("new/f", "link")
    system.files.rename("d", "moved")
    system.files.change_mode("link", 0o600)
    system.files.change_owner("link", -1, -1)
    system.files.set_modified("link", None)
    system.files.unlink("twin")
    system.files.remove_directory("empty/")
    system.processes.spawn(sh("touch ran"))
    system.report("save x")
    assert reports() == [
        "mkdir new",
        "write new/f (4 bytes)",
        "write f (1 byte)",
        "append d/f (4 bytes)",
        "write ./d/f (0 bytes)",
        "link link -> new/f",
        "rename d to moved",
        "chmod 600 link",
        f"chown {os.geteuid()}:{system.files.stat('link').st_gid} link",
        "touch link",
        "remove twin",
        "rmdir empty/",
        f"run sh -c 'touch ran' (skipped: {SKIPPED}",
        "save x",
    ]


def test_writes_are_added_up_but_stay_in_order(system, reports):
    with opened(system, "log", CREATE) as log:
        system.files.write(log, b"a")
        system.files.write(log, b"b")
        system.files.make_directory("n")
        system.files.write(log, b"cde")
    assert reports() == ["write log (2 bytes)", "mkdir n", "append log (3 bytes)"]


def test_a_staged_tree_is_one_write(system, reports):
    staging = staging_name("n")
    system.files.make_directory(staging)
    write_file(system, f"{staging}/f", [b"data"])
    system.files.make_link("f", f"{staging}/link")
    system.files.rename(staging, "n")
    system.files.unlink("n/f")
    assert reports() == ["write n (a directory)", "remove n/f"]


def test_reads_and_failures_are_not_reported(system, reports):
    def failing():
        yield b"half"
        raise OSError(5, "")

    read_file(system, "f")
    system.files.change_directory("d")
    put(system, "f", b"", APPEND)
    failures = [outcome(system.files.make_directory, "e"), outcome(write_file, system, "f", failing())]
    assert (failures, reports()) == (["EEXIST", "EIO"], [])


def test_reports_hold_nothing_that_a_terminal_obeys(system, reports):
    system.files.make_directory("a b\n\x1b[2J\udce9")
    system.processes.spawn(Launch(sh("").program, ["sh", "", "it's", "\x1b\n'\udce9"], {"TOKEN": "secret"}, {}))
    system.report("save \x07")
    assert reports() == [
        r'mkdir "a b\n\x1b[2J\u{dce9}"',
        r"""run sh '' 'it'"'"'s' $'\033\n\'\351' (skipped: """ + SKIPPED,
        r"save \x07",
    ]


def test_writes_to_special_files_are_dropped(system, reports):
    name = read_file(REAL, "/proc/self/comm")
    for path in ("d/fifo", "/dev/zero", "/proc/self/comm"):
        write_file(system, path, [b"data"])
        assert reports() == [f"write {path} (4 bytes, dropped)"]
    assert read_file(system, "/proc/self/comm") == name


def test_a_file_that_was_open_before_is_not_written(system, reports):
    with opened(REAL, "f", os.O_WRONLY) as real:
        system.files.write(real, b"data")
        system.processes.wait(system.processes.spawn(sh("echo data", {1: real}, is_read_only=True)), block=True)
        put(system, f"/dev/fd/{real}", b"data")
    sizes = ["4 bytes, ", "", "4 bytes, "]
    assert reports() == [f"write /dev/fd/{real} ({size}dropped)" for size in sizes]


def test_a_reading_program_is_skipped_where_it_cannot_run(system, reports):
    system.files.make_directory("n")
    system.files.rename("d", "moved")
    assert output_of(system, "pwd", directory="n") == output_of(system, "pwd", directory="moved/e") == ""
    put(system, "script", b"#!/bin/sh\n")
    system.files.change_mode("script", 0o755)
    system.processes.spawn(Launch("./script", ["./script"], {}, {}, is_read_only=True))
    assert [line for line in reports() if line.startswith("run")] == [
        *[f"run sh -c pwd (skipped, as its directory exists only in the dry run: {SKIPPED}"] * 2,
        f"run ./script (skipped, as the program exists only in the dry run: {SKIPPED}",
    ]


def test_a_reading_program_sees_the_real_disk(system, reports):
    put(system, "f", b"changed")
    assert (output_of(system, "cat f"), reports()) == ("file", ["write f (7 bytes)"])


def test_a_stranger_is_sent_no_signal(system, reports):
    stranger = REAL.processes.spawn(sh("exec sleep 30"))
    system.processes.kill(stranger, signal.SIGKILL)
    system.processes.kill(stranger, 0)
    REAL.processes.kill(stranger, signal.SIGTERM)
    assert REAL.processes.wait(stranger, block=True) == -signal.SIGTERM
    assert reports() == [f"kill {stranger} (SIGKILL)"]


def test_only_requests_that_read_are_sent(reports):
    sent = []

    class Offline:
        def request(self, request):
            sent.append(request.method)
            return Response(204, (), ())

    offline = RealSystem()
    offline.network = Offline()
    with simulating(offline) as system:
        url, headers = "http://me:secret@127.0.0.1/a@b", [("Token", "secret")]
        statuses = [
            system.network.request(Request(method, url, headers, b"secret")).status for method in ("GET", "HEAD", "PUT")
        ]
    assert (sent, statuses) == (["GET", "HEAD"], [204, 204, 200])
    assert reports() == [
        "GET http://127.0.0.1/a@b (really sent)",
        "HEAD http://127.0.0.1/a@b (really sent)",
        "PUT http://127.0.0.1/a@b (not sent: empty response, status 200)",
    ]


def test_a_nested_simulation_reports_once_and_leaves_the_outer_alone(system, reports):
    put(system, "f", b"outer")
    with simulating(system) as inner:
        put(inner, "f", b" inner", APPEND)
        put(inner, "n", b"")
        assert read_file(inner, "f") == b"outer inner"
    assert (read_file(system, "f"), outcome(system.files.stat, "n")) == (b"outer", "ENOENT")
    assert reports() == ["write f (5 bytes)", "append f (6 bytes)", "write n (0 bytes)"]


def test_the_end_frees_everything(tree, reports):
    before = open_descriptors()
    with simulating(REAL) as system:
        left_open = system.files.open("n", CREATE)
        system.files.write(left_open, b"data")
        process = system.processes.spawn(sh("exec sleep 30", {1: left_open}, is_read_only=True))
    assert (open_descriptors(), outcome(REAL.processes.wait, process, block=False)) == (before, "ECHILD")
    assert reports() == ["write n (4 bytes)"]
    with opened(REAL, "f", os.O_RDONLY) as reused:
        system.files.close(left_open)
        assert (reused, REAL.files.read(reused, 9)) == (left_open, b"file")


def test_changes_by_others_show_through(tree):
    with simulating(REAL) as system, opened(system, "d/f", os.O_RDONLY) as log:
        assert system.files.read(log, 99) == b"inner"
        put(REAL, "d/f", b"more", APPEND)
        os.rename("d/f", "d/rotated")
        put(REAL, "d/f", b"fresh")
        assert (system.files.read(log, 99), read_file(system, "d/f")) == (b"more", b"fresh")
        assert not os.path.samestat(system.files.status(log), system.files.stat("d/f"))


def test_files_cost_neither_descriptors_nor_memory(system):
    put(system, "first", b"x")
    before, chunk = open_descriptors(), bytes(1 << 16)
    for index in range(200):
        put(system, f"empty/{index}", b"x")
    assert open_descriptors() == before
    tracemalloc.start()
    with opened(system, "a", CREATE) as one, opened(system, "b", CREATE) as other:
        for descriptor in [one, other] * 200:
            system.files.write(descriptor, chunk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (system.files.stat("b").st_size, peak < 100_000) == (200 << 16, True)


def test_a_huge_file_is_not_copied(tree):
    size = 1 << 40
    os.truncate("f", size)
    with simulating(REAL) as system:
        system.files.rename("f", "huge")
        put(system, "huge", b"end", APPEND)
        with opened(system, "huge", os.O_RDONLY) as descriptor:
            start = system.files.read(descriptor, 4)
            system.files.seek(descriptor, size - 1)
            assert (start, system.files.read(descriptor, 99)) == (b"file", b"\0end")
    assert os.stat("f").st_size == size
    os.unlink("f")
    os.unlink("twin")


def test_effects_of_higher_layers_are_left_out_without_being_asked_about(system, reports):
    def forbidden(*_):
        pytest.fail("a dry run carried out an effect")

    processes, network = system.processes, system.network
    assert not system.files.write_store(forbidden, ["x"])
    assert processes.call_plugin(lambda: "f", forbidden, lambda: 1) == 1
    assert processes.run_apart(forbidden, lambda: 2) == 2
    assert network.run_on(["localhost"], forbidden, lambda: 3, "start") == 3
    assert network.control(forbidden, "kill") is None
    network.send("another's", forbidden, lambda: "send")
    assert reports() == [
        "save `x` (it lasts for this shell only)",
        "call the Python function `f` (skipped)",
        *["start", "kill", "send"],
    ]
    assert network.run_on(["localhost", "web1"], lambda: network.task("run", 4), forbidden, "") == ("run", True, 4)
    assert outcome(processes.fork) == outcome(processes.spawn_copy, sh(":"), forbidden, ()) == "ENOSYS"
    assert outcome(system.terminal.open_controlling) == "ENXIO"
    assert processes.run_completer(["/bin/sh", "-c", "echo ran"], {}, 30) == b""
