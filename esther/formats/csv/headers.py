"""Which of the first rows of a table is its header. No row is skipped that could be the header or data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from esther.formats.csv import cells

_TITLE_ROWS = 20
Row = Sequence[str]


def header_among(rows: Sequence[Row], *, is_separator_sure: bool) -> tuple[int, int | None]:
    """Return the header's place, and that of a later row which could as well be it. The first row is not empty."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [len(row) - row.count("") for row in rows]
    lengths = Counter([len(row) for row in rows if any(row)])
    length = max(lengths, key=lambda each: (lengths[each], each))
    width = max([count for count, row in zip(filled, rows, strict=True) if len(row) == length])
    places = [at for at, row in enumerate(rows[:_TITLE_ROWS]) if len(row) >= width and filled[at] >= min(2, width)]
    places = [at for at in places if len(rows[at]) == length or not _is_label(rows[at])]
    first_full = next((at for at in places if filled[at] >= width), _TITLE_ROWS)

    def is_caption(row: Row) -> bool:
        """It is a label, or only names groups of columns, or is far narrower than the table."""
        is_sparse = not row[-1] and not any(left and right for left, right in pairwise(row))
        return _is_label(row) or is_sparse or 2 * len(row) <= width

    first_words = next((at for at in places if not (_is_label(rows[at]) or any(map(is_number_or_date, rows[at])))), 0)
    for at in places:
        if (at <= first_full or at == first_words or not filled[at - 1]) and _heads_numbers(rows[at], rows[at + 1 :]):
            above, is_set_apart = list(filter(any, rows[:at])), not filled[at - 1]
            if at <= first_full:
                is_title = is_set_apart or all(map(is_caption, above))
            else:
                is_title = is_set_apart and all(_is_label(row) or len(row) - row.count("") < width for row in above)
            return (at, None) if is_title else (0, at)

    # Nothing tells names from data, so only the shape can.
    def may_lack_one(at: int) -> bool:
        return filled[at] == width - 1 and filled[at + 1 : at + 2] != [0] and not _is_label(rows[at])

    if not (at := next((at for at in places if at == first_full or may_lack_one(at)), 0)):
        return 0, None
    numbers = [cell for cell in rows[at] if is_number_or_date(cell) and not re.fullmatch(r"(19|20)[0-9]{2}", cell)]
    if not filled[at - 1]:
        return (0, at) if numbers or all(map(is_number_or_date, filter(None, rows[at]))) else (at, None)
    if len(rows[0]) >= width:
        has_unnamed_columns = numbers or width == 2 or not is_caption(rows[0])
        return 0, None if has_unnamed_columns and not _is_label(rows[0]) else at
    is_title = max(filled[:at]) == 1 and width > 2 and is_separator_sure and not any(map(is_number_or_date, rows[at]))
    return (at, None) if is_title else (0, at)


def distinct_names(written: Row) -> list[str]:
    """Name the columns. A name that is there again gets `_2` and so on, skipping any that another column has."""
    taken, seen, numbers, names = set(written), set[str](), Counter[str](), []
    for at, own in enumerate(written):
        name = base = own or f"column{at + 1}"
        while name in taken and (not own or own in seen):
            numbers[base] += 1
            name = f"{base}_{numbers[base] + 1}"
        taken.add(name)
        seen.add(own)
        names.append(name)
    return names


def _is_label(row: Row) -> bool:
    """As in `Account:,12345`, or a comment."""
    return row[0].startswith("# ") or (row[0].endswith(":") and not all(cell.endswith(":") for cell in row))


def _heads_numbers(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is all words, and one of them stands above a column that is mostly numbers or dates."""
    if _is_label(row) or any(name in cells.MISSING or is_number_or_date(name) for name in row if name):
        return False
    for at, name in enumerate(row):
        column = [each[at] for each in below if len(each) >= len(row) and each[at] not in cells.MISSING]
        if (
            name
            and column
            and is_number_or_date(column[0])
            and sum(map(is_number_or_date, column)) >= 0.8 * len(column)
        ):
            return True
    return False


def is_number_or_date(cell: str) -> bool:
    return bool(re.search("[0-9]", cell) and (cells.marks_for([cell]) or cells.orders_for([cell])))
