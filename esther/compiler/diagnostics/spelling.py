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
    """Count the insertions, deletions, changes and swaps of neighbours that turn one word into the other."""
    rows = [list(range(len(right) + 1))]
    for i, ours in enumerate(left, 1):
        row = [i]
        for j, theirs in enumerate(right, 1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (ours != theirs))
            if i > 1 and j > 1 and ours == right[j - 2] and theirs == left[i - 2]:
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows.append(row)
    return rows[-1][-1]
