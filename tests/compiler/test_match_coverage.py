"""The usefulness of clauses, against trying every value; and that what comes with Esther draws no warning."""

import random
from itertools import product
from pathlib import Path

from support.shells import command

from esther.compiler.syntax.tables import make_tables
from esther.compiler.typecheck.usefulness import Clause, NoneOf, Shape, check_match
from esther.compiler.verifier.objects import Verifier
from esther.stdlib import sources
from esther.stdlib.primitives.signatures import signature
from esther.system.limits import room
from store.encoding.objects import Pool

ROOT = Path(__file__).parents[2]
BOOL, TREE, PAIR = {"F": 0, "T": 0}, {"Leaf": 0, "Tip": 1, "Fork": 2}, {",": 2}
FIELDS = {"Tip": ["int"], "Fork": ["bool", "pair"], ",": ["bool", "bool"]}
SIGNATURES = {"bool": BOOL, "tree": TREE, "pair": PAIR, "int": {}}


def all_values(type_):
    heads = SIGNATURES[type_] or range(3)
    return [(head, *parts) for head in heads for parts in product(*map(all_values, FIELDS.get(head, [])))]


def pattern(chance, type_):
    if chance.random() < 0.35:
        return None
    head = chance.choice(list(SIGNATURES[type_] or range(2)))
    return Shape(head, SIGNATURES[type_], {at: pattern(chance, each) for at, each in enumerate(FIELDS.get(head, []))})


def fits(shape, value):
    if shape is None:
        return True
    if isinstance(shape.head, NoneOf):
        return value[0] not in shape.head.heads
    return shape.head == value[0] and all(fits(each, value[1 + at]) for at, each in shape.fields.items())


def test_the_verdict_is_that_of_trying_every_value():
    chance, kinds = random.Random(1), set()
    for _ in range(600):
        types = chance.choices(list(SIGNATURES), k=chance.randint(1, 3))
        rows = [
            Clause([pattern(chance, each) for each in types], chance.random() < 0.2)
            for _ in range(chance.randint(1, 9))
        ]
        subjects = [pattern(chance, each) if chance.random() < 0.2 else None for each in types]
        reached, escaping, taken = set(), [], []
        for values in product(*map(all_values, types)):
            matching = [at for at, row in enumerate(rows) if all(map(fits, row.patterns, values))]
            sure = [at for at in matching if not rows[at].may_fail]
            reached.update([at for at in matching if not sure or at <= sure[0]])
            if sure or all(map(fits, subjects, values)):
                (taken if sure else escaping).append(values)
        verdict = check_match(rows, subjects)
        assert verdict.unreachable == sorted(set(range(len(rows))) - reached)
        assert (verdict.missing is not None) == bool(escaping)
        if escaping:
            assert any(all(map(fits, verdict.missing, values)) for values in escaping)
            assert not any(all(map(fits, verdict.missing, values)) for values in taken)
        kinds.add((bool(verdict.unreachable), bool(escaping)))
    assert len(kinds) == 4


def flags(width, *rows):
    shapes = [[Shape("FT"[row[at]], BOOL) if at in row else None for at in range(width)] for row in rows]
    return check_match([Clause(each, may_fail=False) for each in shapes], [None] * width)


def test_wide_matches_are_judged_within_the_fuel():
    assert flags(200, *[{at: 1} for at in range(200)], dict.fromkeys(range(200), 0)).missing is None
    pairs = [{at: value, at + 1: value} for at in range(0, 80, 2) for value in (0, 1)]
    verdict = flags(81, *pairs, {80: 0}, {80: 1}, {})
    assert (verdict.unreachable, verdict.missing) == ([82], None)
    numbers = [Shape(number, {}) for number in range(2000)]
    rows = [Clause(pair, False) for pair in [*product(numbers, [None]), *product([None], numbers), (numbers[7], None)]]
    assert check_match(rows, [None, None]).unreachable == [4000]


def test_the_libraries_draw_no_warning(monkeypatch):
    warnings, check = [], sources.check_declarations

    def noting(declarations, environment):
        declared = check(declarations, environment)
        warnings.extend(map(str, environment.warnings))
        return declared

    monkeypatch.setattr(sources, "check_declarations", noting)
    tables, verifier = make_tables(), Verifier(Pool("/nonexistent"), signature)
    with room():
        sources.compile_library(tables, verifier, "LTr", sources.compile_library(tables, verifier))
    assert warnings == []


def test_the_examples_draw_no_warning(home):
    command(["esther", "install", str(ROOT / "examples/jobs/git_log.est")])  # Another example uses it.
    outcomes = {script.name: command(["esther", "--check", str(script)]) for script in ROOT.glob("examples/*/*.est")}
    assert outcomes
    assert {name: each for name, each in outcomes.items() if each.status or each.err} == {}
