"""Finding the name that was probably meant."""

from __future__ import annotations

from collections.abc import Iterable

from esther.compiler.diagnostics.problems import Note


def did_you_mean(name: str, candidates: Iterable[str]) -> Note | None:
    """Suggest the nearest candidate, if one is near. Of two that are as near, the earlier wins."""
    limit = min(3, (len(name) + 1) // 4)
    near = [candidate for candidate in candidates if abs(len(candidate) - len(name)) <= limit and candidate != name]
    scored = [(_distance(name.lower(), candidate.lower()), candidate) for candidate in near]
    distance, best = min(scored, key=lambda pair: pair[0], default=(limit + 1, ""))
    return Note("did-you-mean", name=best) if distance <= limit else None


def _distance(left: str, right: str) -> int:
    """Estimate the edit distance. A transposition, which difflib sees as two edits, counts as one."""
    from difflib import SequenceMatcher

    edits = [edit for edit in SequenceMatcher(None, left, right).get_opcodes() if edit[0] != "equal"]
    is_transposed = bool(edits) and sorted(left) == sorted(right)
    return sum([max(end - start, to_end - to_start) for _, start, end, to_start, to_end in edits]) - is_transposed
