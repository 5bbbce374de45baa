"""Runs the transcripts."""

from pathlib import Path

import pytest
from support import transcript

ROOT = Path(__file__).parents[2]
TRANSCRIPTS = sorted((ROOT / "tests" / "transcripts").glob("*.txt"))


@pytest.mark.parametrize("path", TRANSCRIPTS, ids=lambda path: path.stem)
def test_transcript(path, home, request):
    transcript.check(path.read_text(), path.write_text if request.config.option.update_transcripts else None)


def test_a_wrong_expectation_fails(home):
    with pytest.raises(AssertionError, match="2 :: Int"):
        transcript.check("> 1 + 1\n3 :: Int\n")


def test_an_update_rewrites_output_and_keeps_input(home):
    written = []
    transcript.check("## Sums\n> 1 +\n|   1\n3 :: Int\n\n? 'a'\n", written.append)
    assert written == ["## Sums\n> 1 +\n|   1\n2 :: Int\n\n? 'a'\nChar\n"]


def test_an_update_cannot_approve_a_new_failure(home):
    written = []
    with pytest.raises(AssertionError, match="Division by zero"):
        transcript.check("> 1 / 0\n0 :: Int\n", written.append)
    assert written == ["> 1 / 0\n0 :: Int\n"]
