"""`watchAll` over outages. The host is a real kernel, which is killed and started again."""

import gzip
import json
import os
import shutil
import subprocess
import threading
from contextlib import contextmanager

import pytest
from support.processes import eventually
from support.shells import ESTHER


def add(log, *lines):
    with log.open("a") as file:
        file.write("".join(f"{line}\n" for line in lines))


class Watch:
    def __init__(self, host, process):
        self.host, self.log, self._process = host, host.folder / "app.log", process

    def take(self, count=1):
        return [json.loads(self._process.stdout.readline()) for _ in range(count)]

    def error(self):
        return self.take()[0]["error"]

    def after_errors(self, count):
        while isinstance(first := self.take()[0], dict):
            assert "may be missing" not in first["error"]
        return [first, *self.take(count - 1)]

    @contextmanager
    def outage(self):
        self.host.kill()
        assert "web1" in self.error()
        yield
        self.host.start()


@pytest.fixture
def watch(node):
    host, started = node("web1"), []

    def start(action, *lines):
        add(host.folder / "app.log", *lines)
        show = "\\row -> case row.result of { Ok x -> toJson x; Err e -> toJson {error = errorMessage e} }"
        line = f'watchAll ["web1"] ({action}) |> map ({show}) |> mapM_ println'
        started.append(subprocess.Popen([ESTHER, "-c", line], stdout=subprocess.PIPE, text=True))
        return Watch(host, started[-1])

    (limit := threading.Timer(180, lambda: [process.kill() for process in started])).start()  # Ends a wait for a line.
    yield start
    limit.cancel()
    for process in started:
        with process:
            process.kill()


def rename(log):
    for number in (2, 1):
        for ending in ("", ".gz"):
            if (old := log.with_name(f"app.log.{number}{ending}")).exists():
                old.rename(log.with_name(f"app.log.{number + 1}{ending}"))
    log.rename(log.with_name("app.log.1"))


def compress(log):
    rename(log)
    plain, packed = log.with_name("app.log.1"), log.with_name("app.log.1.gz")
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    shutil.copystat(plain, packed)
    plain.unlink()


def copy_and_truncate(log):
    shutil.copy(log, log.with_name(f"app-2026-01-{len(os.listdir(log.parent)):02}.log"))
    os.truncate(log, 0)


@pytest.mark.parametrize("rotate", [lambda _: None, rename, compress, copy_and_truncate])
def test_each_line_comes_once_whatever_becomes_of_the_file(watch, rotate):
    watched = watch('followFromStart "app.log"', "one", "two")
    assert watched.take(2) == ["one", "two"]
    for outage in "ab":
        lines = [f"{outage}{number}" for number in range(30_000 if outage == "a" else 3)]
        with watched.outage():
            add(watched.log, *lines[:-2])
            rotate(watched.log)
            add(watched.log, lines[-2])
            rotate(watched.log)
            add(watched.log, lines[-1])
        assert watched.after_errors(len(lines)) == lines


def test_a_log_is_resumed_though_the_action_had_given_nothing_and_old_rotations_are_left(watch, tmp_path):
    add(tmp_path / "web1-work" / "app.log.1", "ERROR rotated before")
    action = 'mergeStreams [follow "app.log" |> filter (startsWith "ERROR"), pure ["ready"]]'
    watched = watch(action, "ERROR old")
    assert watched.take() == ["ready"]
    with watched.outage():
        add(watched.log, "INFO", "ERROR away")
        rename(watched.log)
        add(watched.log, "ERROR new")
    assert sorted(watched.after_errors(3)) == ["ERROR away", "ERROR new", "ready"]


def test_lines_that_the_action_still_held_are_read_again(watch):
    watched = watch('followFromStart "app.log" |> chunks 2', "a", "b", "c")
    assert watched.take() == [["a", "b"]]
    with watched.outage():
        add(watched.log, "d")
    assert watched.after_errors(1) == [["c", "d"]]


def test_an_outage_in_full_flow_splits_no_line(watch):
    lines = [f"{number}a {number}b {number}c" for number in range(30_000)]
    watched = watch('followFromStart "app.log" |> concatMap words', *lines)
    seen = watched.take(1000)
    watched.host.kill()
    watched.host.start()
    errors = []
    while len(seen) < 3 * len(lines):
        (errors if isinstance(item := watched.take()[0], dict) else seen).append(item)
    assert errors and seen == " ".join(lines).split()


def test_a_gap_is_reported(watch):
    watched = watch('followFromStart "app.log"', "one")
    assert watched.take() == ["one"]
    with watched.outage():
        add(watched.log, "gone")
        watched.log.unlink()
        add(watched.log, "new")
    eventually(lambda: "may be missing" in watched.error())
    assert watched.take() == ["new"]


def test_a_line_on_which_the_action_fails_is_reported_and_passed(watch):
    watched = watch('followFromStart "app.log" |> map (\\s -> 6 / size s)', "aa", "", "", "aaa")
    assert watched.take(4) == [3, *[{"error": "web1: Division by zero"}] * 2, 2]
