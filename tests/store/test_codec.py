"""The codec gives back the graph that it was given: the same scalars, the same sharing, and nothing evaluated."""

import random
import struct
import sys

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.storage import fork, wait

from store.encoding import codec, columns
from store.encoding.objects import Ref
from store.errors import Unsavable
from store.model import spellings, types, values
from store.model.types import Bound, Rigid, Scheme, Var
from store.model.values import (
    CONS,
    JUST,
    NIL,
    NOTHING,
    PAIR,
    Char,
    Closure,
    Dynamic,
    Error,
    Path,
    Raised,
    Thunk,
    make_list,
)

CODE = Ref(bytes(range(32)), 3)


def never(_):
    raise AssertionError("it was evaluated")


class Linkage:
    def describe(self, node):
        return CODE, node.held

    def value(self, ref):
        assert ref == CODE
        return Closure(never, 9, ())


def encoded(value):
    return codec.encode(value, Linkage())


def round_trip(value):
    return codec.decode(encoded(value), Linkage())


def graph(root):
    """Describe a graph so that descriptions are equal just if the graphs are, sharing included."""
    numbers, description, pending = {}, [], [root]
    while pending:
        node = columns.settled(pending.pop())
        kind = type(node)
        if columns.is_small(node) or (kind is tuple and len(node) == 1):
            description.append((kind, struct.pack("d", node) if kind is float else node))
        elif id(node) in numbers:
            description.append(numbers[id(node)])
        else:
            numbers[id(node)] = len(numbers)
            label, children = parts(node)
            description.append((label, len(children)))
            pending += children
    return description


def parts(node):
    match node:
        case tuple():
            return node[0], node[1:]
        case dict():
            return list(node), list(node.values())
        case Dynamic():
            return node.scheme, [node.value]
        case Thunk(code=values.failed):
            return ("failed", node.held.dynamic.scheme), [node.held.dynamic.value]
        case Thunk(code=values.applied):
            return "code", node.held[1]
        case Thunk() | Closure():
            return "code", node.held
    return (type(node), node), []


TEXT = st.text(st.characters(exclude_categories=()), max_size=5)
SCALARS = [
    st.integers(),
    st.integers(-(2**600), 2**600),
    st.floats(),
    st.booleans(),
    TEXT,
    TEXT.map(Path),
    st.characters(exclude_categories=()).map(Char),
    TEXT.map(lambda text: text * 100),
]


@given(st.one_of([st.lists(scalar, max_size=20) for scalar in [*SCALARS, st.one_of(SCALARS)]]))
@example([float("nan"), -0.0, 0.0, float("inf"), struct.unpack("d", b"\1\0\0\0\0\0\xf8\xff")[0]] * 2)
@example([2**63 - 1, 2**63, 2**64 - 1, 2**64, -(2**63), -(2**63) - 1, 2**512, -(2**512), 10**5000])
@example([Char("a"), "a", Path("a"), 1, True, 1.0, "\udc80", "\ud83d\ude00", "\0"])
def test_scalars_keep_their_type_and_their_bits(scalars):
    for value in make_list(scalars), make_list([{"x": each} for each in scalars]), values.make_tuple(*scalars):
        assert graph(round_trip(value)) == graph(value)


@pytest.mark.parametrize("times", [1, 20])
def test_values_keep_the_text_of_their_cells(times):
    cells = [
        (1.1, "1.10"),
        (1000, "1,000"),
        (True, "TRUE"),
        (values.NOTHING, "NA"),
        (2.5, None),
        (values.NOTHING, None),
    ]
    for chosen in cells, cells[:1], cells[3:4], cells[3::2]:
        column = [value if text is None else spellings.spelt(value, text) for value, text in chosen * times]
        back = [row["x"] for row in values.items_of(round_trip(make_list([{"x": each} for each in column])))]
        assert [(spellings.plain(each), spellings.text_of(each)) for each in back] == chosen * times
        assert list(map(spellings.kind_of, back)) == [type(value) for value, _ in chosen * times]


class Grower:
    """Grows a graph with tables in it. Only nodes that are `kept` can be shared: nothing else refers to the others."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.sharing, self.laziness = self.random.choice([0, 0.02, 0.3]), self.random.choice([0, 0.3, 1])
        self.kept, self.knots, self.budget = [], [], 1500

    def root(self):
        root = self.list_of(self.maker(3))
        for knot in self.knots:
            knot.held = columns.settled(self.random.choice([root, *self.kept]))
            knot.held = root if knot.held is None else knot.held
        self.kept = self.knots = None
        return root

    def maker(self, depth):
        """Return a function that makes values of one shape, as a type would."""
        pick, inner = self.random.choice, lambda: self.maker(depth - 1)
        if depth == 0:
            leaves = [lambda: pick([1, 2**70]), lambda: "a", lambda: "long" * pick([1, 99]), lambda: Error("a", "b")]
            return pick([*leaves, lambda: 0.5, dict])
        first, second, scheme = inner(), inner(), Scheme(1, Bound(0))
        return pick([
            lambda: {"a": self.use(first), "b": self.use(second)},
            lambda: dict(self.random.sample([("a", self.use(first)), ("b", self.use(second))], 2)),
            lambda: (PAIR, self.use(first), self.use(first)),
            lambda: (JUST, self.use(first)),
            lambda: (JUST, self.use(first)) if pick([0, 1]) else NOTHING,
            lambda: self.list_of(first),
            lambda: Thunk(never, (self.use(first), self.use(second))),
            lambda: Closure(never, 1, (self.use(first),)),
            lambda: Dynamic(self.use(first), scheme),
            lambda: Thunk(values.failed, Raised(Dynamic(self.use(first), scheme))),
        ])  # fmt: skip

    def use(self, make):
        self.budget -= 1
        return self.link(make() if self.budget > 0 else 0)

    def link(self, node):
        chance = self.random.random
        if chance() < self.sharing / 4:
            self.knots.append(Thunk(None, None))
            return self.knots[-1]
        if self.kept and chance() < self.sharing:
            return self.random.choice(self.kept)
        for code in None, values.redirected:
            if chance() < self.sharing:
                self.kept.append(node)
            if chance() < self.laziness / (9 if code else 1) and (code or type(node) is not Thunk):
                node = Thunk(code, node)
        return node

    def list_of(self, make):
        cell = NIL
        for _ in range(self.random.choice([1, 3, 9, 20, 40])):
            cell = (CONS, self.use(make), self.link(cell) if self.random.random() < 0.3 else cell)
        return cell


@settings(max_examples=400)
@given(st.integers(0, 2**32))
def test_any_graph_keeps_its_sharing_and_its_cycles(seed):
    value = Grower(seed).root()
    assert graph(round_trip(value)) == graph(value)


def rows(size):
    return [{"n": n, "at": (PAIR, n, "x"), "score": (JUST, 0.5) if n % 3 else NOTHING} for n in range(size)]


def test_the_bytes_do_not_depend_on_who_else_holds_the_nodes():
    alone = make_list(rows(1500))
    before = encoded(alone).data
    held, cell = [], alone
    while cell is not NIL:
        held += cell, cell[1], cell[1]["at"]
        cell = cell[2]
    assert encoded(alone).data == before


@pytest.mark.parametrize("wrap", [lambda node: node, lambda node: Thunk(None, node)], ids=["bare", "in thunks"])
@pytest.mark.parametrize("position", [0, 7, 511, 512, 1100])
def test_one_shared_row_or_tail_in_a_long_table_stays_shared(wrap, position):
    def built():
        cell, found = NIL, None
        for number, row in reversed(list(enumerate(rows(1200)))):
            cell = wrap((CONS, wrap(row), cell))
            found = cell if number == position else found
        return cell, found

    for choose in lambda tail: tail, lambda tail: columns.settled(tail)[1], columns.settled:
        whole, tail = built()
        value, whole, tail = (PAIR, whole, choose(tail)), None, None
        assert graph(round_trip(value)) == graph(value)
        value = (PAIR, value[2], value[1])
        assert graph(round_trip(value)) == graph(value)


def test_a_row_is_shared_through_a_thunk_in_the_middle_of_a_chain():
    middles = [Thunk(None, row) for row in rows(20)]
    value, middles = (PAIR, make_list([Thunk(values.redirected, each) for each in middles]), middles[3]), None
    assert graph(round_trip(value)) == graph(value)


def test_tables_stay_compact_with_maybes_inner_rows_and_shared_rows():
    departments = [{"name": "x" * 300} for _ in range(5)]
    value = make_list([row | {"department": departments[row["n"] % 5]} for row in rows(5000)])
    assert len(encoded(value).data) < 5000 * 18
    assert graph(round_trip(value)) == graph(value)


def test_a_tree_that_doubles_at_each_level_takes_room_for_its_levels():
    tree = NOTHING
    for _ in range(200):
        tree = make_list([tree] * 9)
    assert len(encoded(tree).data) < 200 * 40
    assert graph(round_trip(tree)) == graph(tree)


def test_a_failure_may_hold_itself():
    dynamic = Dynamic(None, Scheme(0, types.INT))
    dynamic.value = Thunk(values.failed, Raised(dynamic))
    with pytest.raises(Raised) as raised:
        values.force(round_trip(dynamic).value)
    assert raised.value.dynamic.scheme == dynamic.scheme


def test_a_type_code_keeps_its_variables_apart():
    unknown = Var()
    code = round_trip(types.tuple_of([unknown, Var(), unknown, Rigid("a"), Bound(2)]))
    first, second, third, rigid, bound = types.spine(code)[1]
    assert first is third and first is not second
    assert (type(first), type(second), type(rigid), bound) == (Var, Var, Rigid, Bound(2))


def test_a_million_deep_under_the_default_recursion_limit_and_freed_again():
    def deep():
        assert sys.getrecursionlimit() < 10_000
        value = 7
        for _ in range(1_000_000):
            value = (JUST, value)
        value = node = round_trip(value)
        for _ in range(1_000_000):
            node = node[1]
        assert node == 7

    assert wait(fork(deep)) == 0


def test_a_deep_mixture_of_nodes_is_freed_without_recursion():
    value, scheme = 7, Scheme(0, types.INT)
    for _ in range(6000):
        value = Thunk(
            values.failed, Raised(Dynamic({"a": Dynamic(Thunk(never, (make_list([value]),)), scheme)}, scheme))
        )
    assert graph(round_trip(value)) == graph(value)


class Pipe:
    description = "the output of a running process"


@pytest.mark.parametrize(
    ("node", "name"),
    [
        (Pipe(), "the output of a running process"),
        (b"", "a Python bytes"),
        (Thunk(values.running, None), "being computed"),
        (Thunk(values.failed, KeyboardInterrupt()), "cut short"),
        (Dynamic(1, Scheme(0, Var())), "not fully known"),
        ((values.constructor("C" * 2000, 0),), "a constructor with a name of over"),
    ],
)
def test_what_cannot_be_saved_is_refused_by_name(node, name):
    for value in node, make_list([{"a": node} for _ in range(20)]):
        with pytest.raises(Unsavable, match=name):
            encoded(value)
