"""Pathname expansion, against bash's."""

import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from esther.system.globbing import escape, expand, has_wildcards
from esther.system.real.system import RealSystem

NAMES = ["a", "ab", "B1", ".hid", "*", "[", "]", "-", "!", "a\\b", "two\nlines", "d/a", "d/.h/a", "d/e/a.c", "a" * 200]
PATTERNS = [
    *["*", ".*", "?", "a*", "*b", "*a*b*", "[a-z]", "[!a]", "[^a]?", "[]]", "[!]]", "[a-]", "[z-a]", "[[]", "[.]*"],
    *["[[:upper:]][[:digit:]]", "[![:alpha:]]", "[[:punct:]a]", r"[\]a]", r"[a\-z]", r"\**", r"a\\*", "two?lines"],
    *["*/", "*/a", "*/*/", "d/*/../?", "./d/*", "d/.*/a", "**/*.c", "d/**/a*", "dang*", "a*/"],
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    top = tmp_path_factory.mktemp("globbing")
    for name in NAMES:
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).touch()
    os.symlink("nowhere", top / "dangling")
    return str(top)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_bash_agrees(folder, pattern):
    script = f"LC_ALL=C; GLOBIGNORE=; shopt -s nullglob globstar; printf '%s\\0' {pattern}"
    theirs = subprocess.check_output(["bash", "-c", script], cwd=folder, text=True).split("\0")
    expected = [path for path in theirs if path not in ("", ".", "..", "d/./a", "d/../a")]
    assert has_wildcards(pattern)
    assert expand(RealSystem(), pattern, folder) == sorted(expected)


def test_two_stars_follow_no_link(tmp_path):
    (tmp_path / "d").mkdir()
    os.symlink("..", tmp_path / "d" / "up")
    assert expand(RealSystem(), "**/**/**", str(tmp_path)) == ["d", "d/up"]
    assert expand(RealSystem(), "**/", str(tmp_path)) == ["d/"]
    assert expand(RealSystem(), escape(str(tmp_path)) + "/*/*/?", "elsewhere") == [f"{tmp_path}/d/up/d"]


def test_many_stars_do_not_backtrack(folder):
    assert expand(RealSystem(), "*a" * 60 + "*b", folder) == []


@pytest.mark.parametrize("name", NAMES)
def test_an_escaped_name_matches_itself(folder, name):
    assert expand(RealSystem(), escape(name), folder) == [name]


@given(st.text("ab*?[]!^-\\/:"))
def test_escaped_text_has_no_wildcards(text):
    assert not has_wildcards(escape(text))


@pytest.mark.parametrize("pattern", ["[", "a[b", "[]", "[!]", "[a/b]", r"\*"])
def test_a_bracket_that_is_not_closed_is_no_wildcard(pattern):
    assert not has_wildcards(pattern)
