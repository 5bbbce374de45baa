"""Properties of the unifier, on random types with shared variables, records included."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from store.model import types
from store.model.types import App, Bound, Row, Var, canonical, substitute
from store.model.unify import Clash, unifies, unify

VARIABLES, RESTS = 4, 2
CONSTANTS = st.sampled_from([types.INT, types.BOOL, types.Con("T", b"1" * 32), types.Con("T", b"2" * 32)])


def compound(parts, rests):
    return st.one_of(
        st.builds(lambda item: App(types.LIST, item), parts),
        st.builds(lambda left, right: types.function([left], right), parts, parts),
        st.builds(
            lambda fields, rest: Row(tuple(fields.items()), rest), st.dictionaries(st.sampled_from("xyz"), parts), rests
        ),
    )


GROUND = st.recursive(CONSTANTS, lambda parts: compound(parts, st.none()), max_leaves=8)
PATTERNS = st.recursive(
    st.one_of(CONSTANTS, st.integers(0, VARIABLES - 1).map(Bound)),
    lambda parts: compound(parts, st.none() | st.integers(VARIABLES, VARIABLES + RESTS - 1).map(Bound)),
    max_leaves=6,
)


def opened(*patterns):
    variables = [Var() for _ in range(VARIABLES + RESTS)]
    return [substitute(pattern, variables) for pattern in patterns]


def up_to_renaming(type_):
    type_ = canonical(type_)
    return types.quantify(types.unknowns(type_), type_)


@st.composite
def generalisations(draw, type_):
    """Hide random parts of a type behind new variables, and shuffle its fields."""
    if draw(st.integers(0, 4)) == 0:
        return Var()
    if isinstance(type_, App):
        return App(draw(generalisations(type_.function)), draw(generalisations(type_.argument)))
    if isinstance(type_, Row):
        fields = draw(st.permutations(type_.fields))
        kept = draw(st.integers(0, len(fields)))
        rest = Var() if kept < len(fields) or draw(st.booleans()) else None
        return Row(tuple((name, draw(generalisations(field))) for name, field in fields[:kept]), rest)
    return type_


@given(PATTERNS, PATTERNS)
def test_unified_types_are_equal_and_the_order_of_the_sides_does_not_matter(one, other):
    left, right = opened(one, other)
    second_left, second_right = opened(one, other)
    succeeded = unifies(left, right)
    assert succeeded == unifies(second_right, second_left)
    if succeeded:
        assert canonical(left) == canonical(right)
        assert up_to_renaming(left) == up_to_renaming(second_left)


@given(st.data(), GROUND)
def test_two_generalisations_of_a_type_unify_and_the_result_still_covers_it(data, type_):
    left, right = data.draw(generalisations(type_)), data.draw(generalisations(type_))
    unify(left, right)
    assert canonical(left) == canonical(right)
    unify(left, type_)
    assert canonical(right) == canonical(type_)


@given(PATTERNS)
def test_unifying_a_type_with_a_copy_of_itself_only_renames(pattern):
    (left,), (right,) = opened(pattern), opened(pattern)
    before = up_to_renaming(left)
    unify(left, right)
    assert up_to_renaming(left) == before


@given(GROUND, GROUND)
def test_types_without_variables_unify_exactly_when_they_are_equal(left, right):
    assert unifies(left, right) == (canonical(left) == canonical(right))


@given(PATTERNS)
def test_no_type_contains_itself(pattern):
    variable, (other,) = Var(), opened(pattern)
    assert not unifies(variable, types.function([other], variable))
    assert not unifies(Row((("x", other),), variable), Row((("y", other),), variable))


def test_a_literal_becomes_only_one_of_its_choices():
    def number():
        return Var(0, (types.INT, types.REAL))

    assert [unifies(number(), other) for other in (types.REAL, number(), types.STRING)] == [True, True, False]
    plain = Var()
    unify(number(), plain)
    assert not unifies(plain, Var(0, (types.STRING, types.PATH)))


def test_a_rigid_variable_does_not_escape_through_another_variable():
    outer, inner = Var(0), Var(1)
    unify(outer, App(types.LIST, inner))
    with pytest.raises(Clash) as raised:
        unify(inner, types.Rigid("a", 1))
    assert raised.value.cause == "escapes"
