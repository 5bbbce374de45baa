"""Which rows of a pattern matrix some value can reach, after Maranget's "Warnings for pattern matching" (2007).

A row is useful if it matches a value that no row above it does. A match can fail if a further row, which stands for
its subjects, would be useful. Here one search answers for all the rows, and leaves a branch as soon as no row in it
is still undecided. The problem is NP-hard, so the search has fuel.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from heapq import merge
from itertools import takewhile
from operator import attrgetter

from msgspec import Struct

_FUEL, _FUEL_PER_TEST = 300_000, 50
"""How many rows the search may look at."""
_NUMBER = attrgetter("number")
Label = int | str
Signature = Mapping[Hashable, int]
"""All the constructors of a type, with their arities. It is empty if there are infinitely many, as with literals."""


class Shape(Struct, frozen=True):
    """A constructor with patterns for some of its fields. A pattern is a shape, or None for a wildcard."""

    head: Hashable
    signature: Signature
    fields: Mapping[Label, Shape | None] = {}


class NoneOf(Struct, frozen=True):
    """In an example, the head of a value that is none of these literals."""

    heads: tuple[Hashable, ...]


class Clause(Struct, frozen=True):
    """One that `may_fail` has guards that can all fail, and so hides nothing below it."""

    patterns: Sequence[Shape | None]
    may_fail: bool


class Coverage(Struct, frozen=True):
    """`missing` has a pattern for each subject, and no clause is sure to take a value that matches them."""

    unreachable: list[int]
    missing: list[Shape | None] | None


class OutOfFuel(Exception):
    """The match is too complex to check."""


class _Column:
    """A part of the subjects. Tuples and records need no test, so only their fields become columns of a row."""

    def __init__(self) -> None:
        self.signature: Signature = {}
        self.parts: dict[Hashable, dict[Label, _Column]] = {}


class _Test(Struct, frozen=True):
    head: Hashable
    then: dict[_Column, _Test]


class _Row(Struct, frozen=True):
    """A row that is not `asked` about is here only for what it hides."""

    number: int
    tests: dict[_Column, _Test]
    may_fail: bool
    is_asked: bool = True


def check_match(clauses: Sequence[Clause], subjects: Sequence[Shape | None]) -> Coverage:
    """`subjects` has what is known of the values that are matched."""
    search, columns = _Search(len(clauses)), [_Column() for _ in subjects]
    rows = []
    for number, clause in enumerate([*clauses, Clause(subjects, may_fail=False)]):
        tests: dict[_Column, _Test] = {}
        for column, pattern in zip(columns, clause.patterns, strict=True):
            search.add_tests(tests, column, pattern)
        rows.append(_Row(number, tests, clause.may_fail))
    search.visit(rows)
    unreachable = [number for number in range(len(clauses)) if number not in search.reached]
    path = search.witness
    return Coverage(unreachable, None if path is None else [_example(column, path) for column in columns])


class _Search:
    def __init__(self, last: int) -> None:
        self.last, self.fuel = last, _FUEL
        self.reached: set[int] = set()
        self.path: dict[_Column, Hashable] = {}
        """The heads that the values of the present branch have."""
        self.witness: dict[_Column, Hashable] | None = None
        """The first path that led to the last row."""

    def add_tests(self, tests: dict[_Column, _Test], column: _Column, pattern: Shape | None) -> None:
        if pattern is None:
            return
        self.fuel += _FUEL_PER_TEST
        column.signature = pattern.signature
        if len(pattern.signature) != 1:
            tests[column] = _Test(pattern.head, {})
            tests = tests[column].then
        parts = column.parts.setdefault(pattern.head, {})
        for label, field in pattern.fields.items():
            self.add_tests(tests, parts.setdefault(label, _Column()), field)

    def visit(self, candidates: Iterable[_Row]) -> None:
        if not (rows := self.undecided(candidates)):
            return
        # A row with few tests soon hides all below it, which ends a branch.
        tests = rows[-1].tests or min([row.tests for row in rows if row.tests], key=len)
        column = next(iter(tests))
        specialised: dict[Hashable, list[_Row]] = {}
        default = []
        for row in rows:
            if test := row.tests.get(column):
                tests = test.then | row.tests
                del tests[column]
                specialised.setdefault(test.head, []).append(_Row(row.number, tests, row.may_fail, row.is_asked))
            else:
                default.append(row)
        is_complete = len(specialised) == len(column.signature)
        if not is_complete:
            absent = (head for head in column.signature if head not in specialised)
            self.path[column] = next(absent) if column.signature else NoneOf(tuple(specialised))
            self.visit(default)
            # Whichever of these a value with another head can reach, one with the absent head can too.
            default = [_Row(row.number, row.tests, row.may_fail, is_asked=False) for row in default]
        for head, own in specialised.items():
            self.path[column], end = head, self.last if is_complete else own[-1].number
            self.visit(takewhile(lambda row: row.number <= end, merge(own, default, key=_NUMBER)))  # noqa: B023
        del self.path[column]

    def undecided(self, candidates: Iterable[_Row]) -> list[_Row]:
        """Note the rows that nothing hides. Return those that are still undecided, with those that may hide them."""
        rows: list[_Row] = []
        for row in candidates:
            self.fuel -= 1
            if not rows:
                self.reached.add(row.number)
                if row.number == self.last and self.witness is None:
                    self.witness = dict(self.path)
            if self.is_undecided(row) or not row.may_fail:
                rows.append(row)
            if not row.tests and not row.may_fail:
                break
        while rows and not self.is_undecided(rows[-1]):
            rows.pop()
        if rows and self.fuel < 0:
            raise OutOfFuel
        return rows

    def is_undecided(self, row: _Row) -> bool:
        return row.is_asked and row.number not in self.reached


def _example(column: _Column, path: Mapping[_Column, Hashable]) -> Shape | None:
    if column not in path and len(column.signature) != 1:
        return None
    head = path[column] if column in path else next(iter(column.signature))
    fields = {label: _example(part, path) for label, part in column.parts.get(head, {}).items()}
    return Shape(head, column.signature, fields) if column in path or any(fields.values()) else None
