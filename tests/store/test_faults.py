"""Crashes, full disks and crowds: each gives the old value, the new value, or an error that names the file."""

import os
import random
import resource
import shutil
import signal
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import pytest
from support.processes import eventually
from support.shells import ESTHER, Shell, command
from support.storage import Values, change, contents, entry_for, fork, killed_at, load, save, store_command, wait

from esther.library.verification import Verification
from esther.stdlib import sources
from store import disk
from store.encoding.entries import Fixity
from store.encoding.files import TypedFile
from store.errors import Inaccessible, StoreError
from store.model.values import evaluated
from store.names import revisions
from store.names.directory import Store
from store.upkeep import maintenance

KEEP_ALL = maintenance.Retention()


def faults(path):
    store = Store(str(path))
    return [str(fault.error) for fault in maintenance.check(store, Verification(store.pool.read)).faults]


def logged(path, key):
    """Return the values of all the versions of a name, oldest first."""
    store, found = Store(str(path)), []
    for version in revisions.log(store.home, key).versions:
        file = TypedFile.open(version.path)
        file.offer_to(store.pool)
        found.append(evaluated(Values(store.pool).value(file.entry.meaning.ref)))
    return found


@pytest.fixture
def in_memory(tmp_path):
    """A killed process loses nothing that it has written, synced or not, so waiting for a disk would add nothing."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else tmp_path) as folder:
        yield Path(folder)


def test_kill_9_at_random_moments_of_1000_saves(in_memory):
    chance, keys = random.Random(1), [f"name{number}" for number in range(20)]
    published = {key: [] for key in keys}
    save(in_memory, "bystander", -1)
    began = time.perf_counter()
    assert wait(fork(partial(save, in_memory, "timed", 0))) == 0
    duration, outcomes = time.perf_counter() - began, set()
    for value in range(1000):
        key, fixity = chance.choice(keys), chance.choice([None, None, Fixity(), Fixity("infixr", 2)])
        task = partial(save, in_memory, key, value, fixity)
        if value % 4:
            process = fork(killed_at(chance.randrange(36), task))
        else:
            process = fork(task)
            time.sleep(chance.uniform(0, min(duration, 0.02)))
            os.kill(process, signal.SIGKILL)
        status, found = wait(process), load(in_memory, key)
        assert status in (0, -signal.SIGKILL)
        if found == value:
            published[key].append(value)
        else:
            assert (status, [found]) == (-signal.SIGKILL, published[key][-1:] or [None])
        outcomes.add((status, found == value))
    assert len(outcomes) == 3, "some must die before publishing, some after, and some not at all"
    assert faults(in_memory) == []
    assert maintenance.collect(Store(str(in_memory)), KEEP_ALL).leftovers
    assert not list(in_memory.rglob(f"{disk.TEMPORARY}*"))
    assert (faults(in_memory), load(in_memory, "bystander")) == ([], -1)
    for key in keys:
        assert set(published[key]) == set(logged(in_memory, key))


def at_every_moment(template, task):
    """Yield a copy of a store after each way in which the task can be killed, and last after it has finished."""
    for moment in range(1000):
        copy = template.with_name(f"copy-{moment}")
        shutil.copytree(template, copy)
        status = wait(fork(killed_at(moment, partial(task, Store(str(copy))))))
        assert status in (0, -signal.SIGKILL)
        yield copy
        if status == 0:
            return


@pytest.mark.parametrize(
    ("task", "after", "versions"),
    [
        (lambda store: change(store, {"x": revisions.log(store.home, "x").previous()}, undoing=()), 2, {1, 2, 3}),
        (lambda store: change(store, {"x": revisions.log(store.home, "x").versions[0]}), 1, {1, 2, 3}),
        (lambda store: change(store, {"x": None}), None, {1, 2, 3}),
        (lambda store: maintenance.collect(store, maintenance.Retention(versions=0)), 3, {3}),
    ],
    ids=["undo", "undo --to", "rm", "gc"],
)
def test_upkeep_may_be_killed_at_any_moment(tmp_path, task, after, versions):
    for value in 1, 2, 3:
        save(tmp_path / "store", "x", value, Fixity("infix", value))
    for copy in at_every_moment(tmp_path / "store", task):
        assert load(copy, "x") in (3, after)
        assert faults(copy) == []
        assert versions <= set(logged(copy, "x"))
    assert load(copy, "x") == after


def test_an_upgrade_that_is_killed_leaves_one_whole_library_or_none(tmp_path):
    def install(store, version):
        store.create()
        store.install("Lib", {key: entry_for(store, version) for key in "ab"}, version)

    install(Store(str(tmp_path / "store")), "old")
    stamps = set()
    for copy in at_every_moment(tmp_path / "store", partial(install, version="new")):
        store = Store(str(copy))
        stamps.add(stamp := store.stamp("Lib"))
        assert [store.library("Lib").get(key) for key in "ab"] == [stamp and entry_for(store, stamp)] * 2
        assert faults(copy) == []
    assert stamps == {"old", None, "new"}


def test_a_limit_on_file_size_leaves_the_old_value(tmp_path):
    save(tmp_path, "x", 1)
    before = contents(tmp_path)

    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        with pytest.raises(Inaccessible, match=f"Cannot write {tmp_path}/objects/.*: File too large"):
            save(tmp_path, "x", "long" * 1000)

    assert wait(fork(limited)) == 0
    assert contents(tmp_path) == before


def test_a_shell_names_the_file_that_is_too_large(home, shell):
    shell("1 >> x")
    line = '"' + "long" * 1000 + '" >> x'
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (1000, 1000))
    assert command([ESTHER, "-c", line], preexec_fn=limit) == (
        "",
        f"*** Cannot write {home}/home/x: File too large ***\n",
        1,
    )
    assert shell("x") == "1 :: Int"


def unshared(*options):
    if not shutil.which("unshare") or subprocess.run(["unshare", *options], capture_output=True).returncode:
        pytest.skip("this machine gives no user namespaces")
    return ["unshare", *options]


def test_a_full_disk(home, tmp_path):
    (tmp_path / "disk").mkdir()
    unshared("-rm", "mount", "-t", "tmpfs", "none", tmp_path / "disk")
    script = """
        mount -t tmpfs -o size=16m none "$1" && cp -r "$ESTHER_HOME" "$1/store" && export ESTHER_HOME=$1/store
        esther -c '1 >> x' -c '2 >> x' >/dev/null
        cat /dev/zero >"$1/filler" 2>/dev/null
        esther -c x -c '3 >> x'; esther store undo x; esther store gc >/dev/null; echo "gc $?"
        rm "$1/filler"
        esther store check >/dev/null && esther store undo x && esther -c x
    """
    out, err, status = command(["unshare", "-rm", "sh", "-c", script, "sh", tmp_path / "disk"])
    assert (out, status) == ("2 :: Int\ngc 0\nRestored version 1: x :: Int\n1 :: Int\n", 0)
    assert err == f"*** Cannot write {tmp_path}/disk/store/home/x: No space left on device ***\n" * 2


def test_a_read_only_store_can_be_used_but_not_changed(home, shell):
    powerless = unshared("-U", "true")[:-1] if os.geteuid() == 0 else []  # No mode stops root.
    shell("1 >> x")
    shell("2 >> x")
    before = contents(home)
    script = "esther -c x -c '3 >> x'; esther store undo x; esther store rm x; esther store check >/dev/null"
    subprocess.run(["chmod", "-R", "a-w", home], check=True)
    try:
        out, err, status = command([*powerless, "sh", "-c", script])
    finally:
        subprocess.run(["chmod", "-R", "u+w", home], check=True)
    assert (out, status) == ("2 :: Int\n", 0)
    paths = "home/x", "home/x", "history/home/x.versions/2 x"
    assert err.splitlines() == [f"*** Cannot write {home}/{path}: Permission denied ***" for path in paths]
    assert contents(home) == before


def test_eight_shells_write_at_once_while_gc_runs(home):
    Shell()("base n = n + 1")

    def write(number):
        shell = Shell()
        for turn in range(5):
            shell(f"helper{number} n = base n + {turn}")
            shell(f"map helper{number} [{number * 100}] >> same")
            shell(f"helper{number} >> own{number}")
            assert shell("length same") == "1 :: Int"

    writers = [fork(partial(write, number)) for number in range(8)]
    for turn in 1, 3, 6:
        eventually(lambda turn=turn: len(list((home / "home").glob("helper*"))) >= turn)
        assert store_command("gc").status == 0
    assert [wait(writer) for writer in writers] == [0] * 8
    assert store_command("check").status == 0
    assert Shell()(" + ".join([f"own{number} 0" for number in range(8)])) == "40 :: Int"
    assert len(revisions.log(Store(str(home)).home, "same").versions) == 40


def test_readers_never_miss_a_name_while_its_fixity_changes_and_gc_prunes(tmp_path):
    save(tmp_path, "x", 0)

    def write():
        for value in range(1, 150):
            save(tmp_path, "x", value, Fixity("infix", 9) if value % 2 else None)

    def prune():
        while load(tmp_path, "x") != 149 and time.monotonic() < deadline:
            maintenance.collect(Store(str(tmp_path)), maintenance.Retention(versions=0))
            time.sleep(0.01)

    deadline = time.monotonic() + 60
    writer, pruner, seen = fork(write), fork(prune), [0]
    try:
        while seen[-1] != 149 and time.monotonic() < deadline:
            seen.append(load(tmp_path, "x"))
            assert seen[-1] is not None and seen[-1] >= seen[-2]
    finally:
        statuses = wait(writer), wait(pruner)
    assert (statuses, faults(tmp_path)) == ((0, 0), [])


def test_a_running_shell_keeps_what_gc_took_away(home, shell):
    shell("inner n = n * 3")
    shell("outer n = inner n + 1")
    shell("let kept = map outer [1..]")
    assert store_command("rm", "--purge", "inner", "outer").status == 0
    assert "Removed 0 objects" not in store_command("gc").out
    shell("kept >> again")
    assert Shell()("again !! 500") == "1504 :: Int"
    assert store_command("check").status == 0


def test_first_use_by_several_shells_at_once(tmp_path):
    environment = os.environ | {"ESTHER_HOME": str(tmp_path / "new" / "store")}
    options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    shells = [subprocess.Popen([ESTHER, "-c", f"sum [1..{n}] >> own{n}"], **options) for n in range(1, 5)]
    assert [each.communicate()[0] for each in shells] == [b"%d :: Int\n" % total for total in (1, 3, 6, 10)]
    assert command([ESTHER, "store", "check"], env=environment).status == 0
    assert os.listdir(tmp_path / "new" / "store" / "programs") == [sources.NAME]
    assert (tmp_path / "new" / "store").stat().st_mode & 0o777 == 0o700


def damaged_forms(data):
    yield from [data[:length] for length in range(len(data))]
    yield data + b"\0"
    for position in range(len(data)):
        for bit in range(8):
            yield data[:position] + bytes([data[position] ^ 1 << bit]) + data[position + 1 :]


@pytest.mark.parametrize("folder", ["home", "objects"])
def test_every_truncation_and_every_flipped_bit_is_named(tmp_path, folder):
    save(tmp_path, "x", 1)
    (path,) = (tmp_path / folder).iterdir()
    save(tmp_path, "other", 7)
    for data in damaged_forms(path.read_bytes()):
        path.write_bytes(data)
        with pytest.raises(StoreError, match=f"^{path} is .*damaged"):
            load(tmp_path, "x")
    assert load(tmp_path, "other") == 7
