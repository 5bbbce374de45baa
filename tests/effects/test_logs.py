"""`follow` on real files. Each step of a test happens while the follower pauses, so no test depends on timing."""

import json
import os
from pathlib import Path

import pytest


def add(name, text):
    with open(name, "a", newline="") as file:
        file.write(text)


@pytest.fixture
def followed(shell, monkeypatch):
    """Return the lines up to "end" that are seen while the steps, a generator, advance once in each pause."""

    def run(steps, function="follow"):
        pauses = iter([None] * 20)
        monkeypatch.setattr(
            shell.session.workspace.context.waiter, "sleep", lambda _: (next(steps, None), next(pauses))
        )
        return json.loads(shell(f'{function} "log" |> takeWhile ((<>) "end")').removesuffix(" :: [String]"))

    return run


@pytest.mark.parametrize(("function", "before"), [("follow", []), ("followFromStart", ["old"])])
def test_only_whole_lines_are_given(followed, function, before):
    def steps():
        yield add("log", " and")
        yield add("log", " half\r")
        yield add("log", "\nend\n")

    add("log", "old\nhalf")
    assert followed(steps(), function) == [*before, "half and half"]


def test_rotation_by_renaming_keeps_the_last_lines(followed):
    def steps():
        add("log", "a\n")
        os.rename("log", "log.1")
        yield
        yield add("log.1", "b\n")
        yield add("log", "")
        yield
        add("log.1", "c\nunfinished")
        yield add("log", "d\n")
        add("log", "e\n")
        os.unlink("log")
        yield add("log", "f\nend\n")

    add("log", "old\n")
    assert followed(steps()) == ["a", "b", "c", "unfinished", "d", "e", "f"]


def test_a_file_that_gets_its_name_back_is_not_read_again(followed):
    def steps():
        yield add("log", "a\n")
        os.rename("log", "away")
        yield add("log", "b\n")
        yield
        yield os.rename("away", "log")
        yield add("log", "end\n")

    add("log", "old\n")
    assert followed(steps()) == ["a", "b"]


@pytest.mark.parametrize("new", ["b", "longer than all that was there", "\0\0\0\0\0\0\0\0b"])
def test_rotation_by_truncation(followed, new):
    def steps():
        yield add("log", "a\n")
        yield Path("log").write_text(f"{new}\n")
        yield add("log", "end\n")

    add("log", "old\n")
    assert followed(steps()) == ["a", new.lstrip("\0")]


def test_a_file_that_appears_later_is_read_from_its_start(followed):
    def steps():
        yield
        yield add("log", "\ufeff" + "a\n" * 40_000 + "end\n")

    assert followed(steps()) == ["a"] * 40_000
