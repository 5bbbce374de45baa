"""Types without variables are matched by comparing them. That must agree with unifying them."""

from itertools import product

from store.model import matching, types
from store.model.types import HIDDEN, INT, LIST, STRING, App, Bound, Con, Row, Scheme
from store.model.unify import unifies

TYPES = [
    INT,
    STRING,
    Con("Tree", b"one"),
    Con("Tree", b"another"),
    App(LIST, INT),
    App(LIST, HIDDEN),
    types.function([INT], STRING),
    types.function([STRING], INT),
    App(LIST, Row((("a", INT), ("b", STRING)))),
    App(LIST, Row((("b", STRING), ("a", INT)))),
]


def test_matching_agrees_with_unification():
    for held, wanted in product(TYPES, TYPES):
        scheme = matching.close(held, generalise=True)
        fits = unifies(wanted, matching.opened(scheme))
        assert matching.match(scheme, wanted, [], [], 0, 0) == ([] if fits else None)
        assert matching.match(scheme, Bound(0), [wanted], [], 0, 0) == ([wanted] if fits else None)


def test_a_polymorphic_dynamic_fits_a_plain_pattern():
    assert matching.match(Scheme(1, App(LIST, Bound(0))), App(LIST, INT), [], [], 0, 0) == []
