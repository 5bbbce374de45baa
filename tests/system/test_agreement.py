"""One suite for the real system, a simulation of it, and a simulation of that. No simulation may leave a trace."""

import os
import select
import signal
import stat
from contextlib import ExitStack

import pytest
from support.processes import eventually, is_running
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
    scratch_folder,
    sh,
    survey,
    unprivileged,
)  # fmt: skip

from esther.system.dryrun.system import SimulatedSystem, simulating
from esther.system.files import opened, read_file, write_file
from esther.system.interface import Launch


@pytest.fixture(params=[0, 1, 2], ids=["real", "simulated", "nested"])
def start(request, tmp_path):
    """Give a function that makes the system, so that a test can first prepare the real one."""
    plant(tmp_path)

    def state():
        environment = {**os.environ, "PYTEST_CURRENT_TEST": ""}
        return fingerprint(tmp_path), outcome(os.getcwd), REAL.files.umask(), environment, open_descriptors()

    def make(stack):
        system, before = REAL, state()
        if request.param:
            stack.callback(lambda: states.append((before, state())))
        for _ in range(request.param):
            system = stack.enter_context(simulating(system))
        return system

    states = []
    with restoring_process(), ExitStack() as stack:
        os.chdir(tmp_path)
        yield lambda within=stack: make(within)
    for before, after in states:
        assert after == before


@pytest.fixture
def system(start):
    return start()


@pytest.mark.parametrize(
    ("call", "arguments", "error"),
    [
        ("stat", [""], "ENOENT"),
        ("stat", ["f/"], "ENOTDIR"),
        ("stat", ["f/.."], "ENOTDIR"),
        ("stat", ["n/../f"], "ENOENT"),
        ("stat", ["loop"], "ELOOP"),
        ("stat", ["made/" + "é" * 128], "ENAMETOOLONG"),
        ("stat", ["./" * 2048], "ENAMETOOLONG"),
        ("open", ["n/", CREATE], "EISDIR"),
        ("open", ["d", os.O_WRONLY], "EISDIR"),
        ("open", ["dangling", CREATE | os.O_EXCL], "EEXIST"),
        ("open", ["to-f", os.O_RDONLY | os.O_NOFOLLOW], "ELOOP"),
        ("make_directory", ["dangling"], "EEXIST"),
        ("make_directory", ["/"], "EEXIST"),
        ("make_link", ["", "n"], "ENOENT"),
        ("remove_directory", ["d"], "ENOTEMPTY"),
        ("remove_directory", ["made/."], "EINVAL"),
        ("remove_directory", ["to-e/"], "ENOTDIR"),
        ("unlink", ["made"], "EISDIR"),
        ("rename", ["d", "to-e/inside"], "EINVAL"),
        ("rename", ["made", "d"], "ENOTEMPTY"),
        ("rename", ["f", "made"], "EISDIR"),
        ("rename", ["made", "f"], "ENOTDIR"),
        ("rename", ["n", "/dev/n"], "EXDEV"),
        ("read_link", ["f"], "EINVAL"),
        ("list_directory", ["f"], "ENOTDIR"),
        ("change_directory", ["to-f"], "ENOTDIR"),
    ],
)
def test_failures(system, call, arguments, error):
    system.files.make_directory("made")
    assert outcome(getattr(system.files, call), *arguments) == error


def test_errors_name_the_paths_as_given(system):
    with pytest.raises(FileNotFoundError) as caught:
        system.files.rename("to-e/n", "./m")
    assert (caught.value.filename, caught.value.filename2) == ("to-e/n", "./m")
    with pytest.raises(ValueError, match="null"):
        system.files.stat("a\0b")


def test_links_resolve_across_old_and_new(system):
    system.files.make_link("to-e/..", "new")
    put(system, "new/e/../g", b"through")
    put(system, "dangling", b"at the end")
    assert (read_file(system, "d/g"), read_file(system, "n")) == (b"through", b"at the end")
    assert system.files.real_path("new/missing/../g") == os.path.abspath("d/g")


def test_forty_links_are_followed_and_no_more(system):
    for index in range(41):
        system.files.make_link(f"l{index - 1}" if index else "f", f"l{index}")
    assert (read_file(system, "l39"), outcome(system.files.stat, "l40")) == (b"file", "ELOOP")


def test_a_renamed_tree_keeps_its_contents_and_identity(system):
    tree, inode = survey(system, "d"), system.files.stat("d/e/f").st_ino
    system.files.change_directory("d/e")
    system.files.rename("../../d", "../../empty")
    assert system.files.working_directory().endswith("/empty/e")
    assert (survey(system, ".."), system.files.stat("f").st_ino) == (tree, inode)
    system.files.make_directory("../../d")
    assert system.files.list_directory("../../d") == []


def test_an_open_file_survives_rename_and_unlink(system):
    with opened(system, "d/f", os.O_RDONLY) as reader, opened(system, "d/f", APPEND) as writer:
        assert system.files.read(reader, 2) == b"in"
        system.files.rename("d/f", "g")
        system.files.unlink("g")
        system.files.write(writer, b"most")
        put(system, "g", b"another")
        assert system.files.read(reader, 99) == b"nermost"
        assert (system.files.status(reader).st_size, system.files.status(reader).st_nlink) == (9, 0)


def test_hard_links_share_their_data(system):
    put(system, "f", b"!", APPEND)
    system.files.unlink("f")
    assert (read_file(system, "twin"), system.files.stat("twin").st_nlink) == (b"file!", 1)


def test_holes_read_as_zeros_even_in_reused_space(system):
    put(system, "g", b"x" * 10000)
    with opened(system, "g", CREATE) as descriptor:
        system.files.seek(descriptor, 9000)
        system.files.write(descriptor, b"end")
    assert read_file(system, "g") == bytes(9000) + b"end"


def test_status_is_stable_until_a_change(system):
    put(system, "g", b"one")
    system.files.set_modified("g", 1_500_000_000)
    first = system.files.stat("g")
    assert (first.st_mtime_ns, first.st_mtime, first.st_dev) == (1_500_000_000, 1.5, system.files.stat(".").st_dev)
    assert system.files.stat("g") == first
    put(system, "g", b"three")
    assert os.path.samestat(system.files.stat("g"), first)
    assert system.files.stat("g").st_mtime_ns > first.st_mtime_ns


def test_an_atomic_write_keeps_mode_and_link(system):
    system.files.change_mode("f", 0o640)
    write_file(system, "to-f", [b"new"])
    assert (read_file(system, "f"), read_file(system, "twin")) == (b"new", b"file")
    assert (stat.filemode(system.files.stat("f").st_mode), system.files.read_link("to-f")) == ("-rw-r-----", "f")
    assert not [name for name in system.files.list_directory(".") if name.startswith(".")]


def test_umask_and_environment(system):
    assert system.files.umask(0o027) == 0o022
    system.processes.environment()["SET_BY_A_TEST"] = "1"
    system.files.make_directory("n")
    assert stat.filemode(system.files.stat("n").st_mode) == "drwxr-x---"
    assert (output_of(system, "umask"), system.processes.environment()["SET_BY_A_TEST"]) == ("0027\n", "1")


@pytest.mark.parametrize("beforehand", [True, False])
def test_a_vanished_working_directory(start, beforehand):
    above = os.getcwd()
    system = REAL if beforehand else start()
    system.files.change_directory("empty")
    system.files.remove_directory("../empty")
    system = start() if beforehand else system
    assert (outcome(system.files.working_directory), outcome(system.files.make_directory, "n")) == ("ENOENT", "ENOENT")
    assert (system.files.list_directory("."), read_file(system, "../f")) == ([], b"file")
    system.files.change_directory("..")
    assert system.files.working_directory() == above


def test_permissions(start):
    with unprivileged(), scratch_folder() as folder, ExitStack() as stack:
        plant(folder)
        os.chdir(folder)
        system = start(stack)
        system.files.change_mode("f", 0o444)
        system.files.change_mode("d", 0o600)
        system.files.change_mode("empty", 0o500)
        refused = [outcome(put, system, path, b"") for path in ("f", "d/f", "empty/n")]
        assert (refused, system.files.access("f", os.W_OK)) == (["EACCES"] * 3, False)
        assert outcome(system.files.change_owner, "f", 0, -1) == "EPERM"


def test_a_working_directory_that_cannot_be_reached_from_the_root(start):
    with unprivileged(), scratch_folder() as folder, ExitStack() as stack:
        plant(folder)
        os.chdir(f"{folder}/d/e")
        os.chmod(folder, 0)
        system = start(stack)
        put(system, "../f", b"!", APPEND)
        assert (read_file(system, "../f"), outcome(system.files.stat, f"{folder}/d")) == (b"inner!", "EACCES")
        assert system.files.working_directory() == f"{folder}/d/e"


def test_files_are_always_ready(system):
    with opened(system, "n", os.O_RDWR | os.O_CREAT) as descriptor:
        system.files.set_blocking(descriptor, False)
        both = select.POLLIN | select.POLLOUT
        assert REAL.files.poll([(descriptor, both)], 0) == {descriptor: both}


def test_standard_devices(capfd, system):
    for path in ("/dev/null", "/dev/stdout", "/dev/stderr"):
        write_file(system, path, [path.encode()])
    assert capfd.readouterr() == ("/dev/stdout", "/dev/stderr")
    assert read_file(system, "/dev/null") == b""


def test_descriptors_have_names(system):
    reader, writer = system.files.pipe()
    put(system, f"/dev/fd/{writer}", b"piped")
    system.files.close(writer)
    assert read_file(system, f"/dev/fd/{reader}") == b"piped"
    system.files.close(reader)
    with opened(system, "n", CREATE) as descriptor:
        put(system, f"/dev/fd/{descriptor}", b"filed")
    assert read_file(system, "n") == b"filed"


def test_a_reading_program_runs_in_the_working_directory(system):
    system.files.change_directory("to-e")
    assert output_of(system, "pwd -P") == system.files.working_directory() + "\n"
    assert output_of(system, "cat f", directory="..") == "inner"


@pytest.mark.parametrize("is_changed", [True, False])
def test_a_reading_program_is_redirected(system, is_changed):
    if is_changed:
        put(system, "f", b"file")
    with opened(system, "f", os.O_RDONLY) as source, opened(system, "d/f", APPEND) as sink:
        system.files.read(source, 1)
        process = system.processes.spawn(
            sh("cat; printf : >&2; exit 3", {0: source, 1: sink, 2: sink}, is_read_only=True)
        )
        assert system.processes.wait(process, block=True) == 3
        system.files.write(sink, b"end")
        assert system.files.read(source, 1) == b""
    assert read_file(system, "d/f") == b"innerile:end"


def test_a_program_outlives_our_descriptor(system):
    with opened(system, "n", CREATE) as sink:
        process = system.processes.spawn(sh("printf late", {1: sink}, is_read_only=True))
    assert (system.processes.wait(process, block=True), read_file(system, "n")) == (0, b"late")


def test_a_reading_program_can_be_killed(system):
    process = system.processes.spawn(sh("exec sleep 30", is_read_only=True))
    assert system.processes.wait(process, block=False) is None
    system.processes.kill(process, signal.SIGTERM)
    assert system.processes.wait(process, block=True) == -signal.SIGTERM


def test_the_life_of_a_process(system):
    process = system.processes.spawn(sh(":"))
    if hasattr(os, "pidfd_open"):  # Some builds of Python lack it.
        ended = system.processes.exit_descriptor(process)
        assert system.files.poll([(ended, select.POLLIN)], 10)
        system.files.close(ended)
    else:
        eventually(lambda: isinstance(system, SimulatedSystem) or not is_running(process))
    system.processes.kill(process, signal.SIGTERM)
    assert (system.processes.descendants(process), system.processes.wait(process, block=False)) == ([], 0)
    assert outcome(system.processes.wait, process, block=False) == "ECHILD"


@pytest.mark.parametrize(("program", "error"), [("./n", "ENOENT"), ("./f", "EACCES"), ("./d", "EACCES")])
def test_what_is_no_program_does_not_start(system, program, error):
    assert outcome(system.processes.spawn, Launch(program, [program], {}, {})) == error
