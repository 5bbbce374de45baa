"""Files that no compiler writes, each made by hand to try one doubt about the verifier."""

import random

import pytest
from support.mutants import File, closed
from support.shapes import Shapes
from support.verifying import fresh_verifier

from esther.compiler.codegen.linker import Linker
from esther.compiler.codegen.typed_values import TypedValues
from esther.compiler.core import encoding
from esther.compiler.core.tree import Apply, Branch, Case, Construct, Lambda, Lit, Mismatch, Prim, TypeCode, Var
from esther.effects import dynamic_io
from esther.stdlib import primitives
from store.encoding import codec, objects, typings
from store.encoding.definitions import DataType, encode_types
from store.encoding.objects import Object, Pool, Ref
from store.encoding.tokens import SELF
from store.encoding.typings import Typing, typing_of
from store.errors import Damaged
from store.model import types, values
from store.model.types import (
    BOOL,
    DYNAMIC,
    HIDDEN,
    INT,
    LIST,
    STRING,
    TC,
    App,
    Bound,
    Con,
    Constraint,
    Scheme,
    function,
)
from store.model.values import NIL, TUPLE, Dynamic, Thunk, constructor, make_list, make_tuple

A, B = Bound(0), Bound(1)
MORE = constructor("More", 2, 0)
NEST = encode_types([DataType("Nest", 1, {"More": (A, App(Con("Nest", SELF), App(LIST, A)))}, {"More": 0})])
LIKE_A_LIST = encode_types(
    [DataType("T", 0, {":": (INT, Con("U", SELF))}), DataType("U", 0, {":": (STRING, Con("U", SELF)), "[]": ()})]
)


def code(members, schemes, annotations=()):
    return closed(objects.CODE, Typing(tuple(schemes)), annotations, encoding.encode(members, {}))


def loaded(value, type_, annotations=(), needs=(), coerces=False):
    scheme = Scheme(len(types.bound_variables(type_)), type_)
    root = closed(objects.VALUE, Typing((scheme,), coerces), annotations, codec.write(value, codec.Unlinked()))
    linker = Linker(fresh_verifier(Pool("")), primitives.find, lambda _: None)
    data = File(scheme, Ref(root.digest), (*needs, root)).written()
    return linker, values.evaluated(dynamic_io.from_bytes(linker, "forged.dyn", data, trusted=False).value)


def call(group, *arguments):
    return Thunk(values.applied, (codec.Unlinked().value(Ref(group.digest)), arguments))


def knot_of(make):
    knot = Thunk(None, None)
    knot.held = make(knot)
    return knot


NEST_OF_LISTS = App(Con("Nest", NEST.digest), App(LIST, INT))
RIGID = types.Rigid("_")
FORGED = {
    "a wrong value behind one that uses up the budget": (
        (make_tuple("text", knot_of(lambda knot: (MORE, NIL, knot))), types.tuple_of([INT, NEST_OF_LISTS]), (), [NEST]),
        "take too long",
    ),
    "data at a type of flows": ((1, Con("_Value")), "does not say so"),
    "a type of flows in a nested dynamic": ((Dynamic(1, Scheme(0, Con("_Graph"))), DYNAMIC), "does not say so"),
    "an unknown as the code of a known type": ((types.Var(), App(TC, INT), [0, INT]), "does not say so"),
    "one hidden type as two": (
        (
            make_tuple(RIGID, App(LIST, RIGID)),
            types.tuple_of([App(TC, INT), App(TC, App(LIST, BOOL))]),
            [0, INT, 1, BOOL],
        ),
        "is expected",
    ),
    "a run of cells of a type that only looks like a list": (
        (make_list([1, 2]), Con("T", LIKE_A_LIST.digest), (), [LIKE_A_LIST]),
        "constructor ':'",
    ),
    "a call of a number with no arguments": ((Thunk(values.applied, (1, ())), INT, [0, INT]), "no argument"),
    "a dynamic that wants a dictionary": (
        (Dynamic(1, Scheme(0, INT, (Constraint(TC, (INT,)),))), DYNAMIC),
        "not one type",
    ),
    "a hidden type that varies": ((Dynamic(NIL, Scheme(0, App(LIST, HIDDEN))), DYNAMIC, [0, A]), "not one type"),
    "one node at two types": (
        (make_tuple(shared := make_list([1]), shared), types.tuple_of([App(LIST, INT), App(LIST, BOOL)])),
        "Int where Bool",
    ),
    "a cycle that changes its type": ((knot_of(lambda knot: make_list([1, knot])), App(LIST, INT)), "Int is expected"),
    "one odd row in a table": ((make_list([*range(20), True]), App(LIST, INT)), "Bool where Int"),
    "data of every type": ((make_list([1]), App(LIST, A)), "Int where a"),
    "a failure with a false dynamic": (
        (Thunk(values.failed, values.Raised(Dynamic(1, Scheme(0, BOOL)))), INT),
        "Int where Bool",
    ),
}


@pytest.mark.parametrize(("arguments", "message"), FORGED.values(), ids=list(FORGED))
def test_a_forged_value_is_refused(arguments, message):
    with pytest.raises(Damaged, match=message):
        loaded(*arguments)


def test_the_codes_of_one_definition_do_not_vouch_for_those_of_the_next():
    """Both call their third variable `v2`, but only the first has it from a match."""
    attempt = (Var("d"), TypeCode(A), Construct(constructor(TUPLE, 0)), Lit(0), Lit(1), Lit(0))
    branch = Branch(constructor(TUPLE, 2), ("x", "code"), Lit(1))
    matching = Lambda(("d",), Case(Apply(Prim("dynamics.match"), attempt), (branch,), Mismatch()))
    packing = Lambda(("n", "x", "code"), Apply(Prim("dynamics.pack"), (Var("x"), Var("code"), Lit(True))))
    schemes = Scheme(0, function([DYNAMIC], INT)), Scheme(1, function([INT, A, App(TC, A)], DYNAMIC))
    with pytest.raises(Damaged, match="relies on a dynamic being polymorphic"):
        loaded(1, INT, needs=[code([matching, packing], schemes)])


@pytest.mark.parametrize("pair", [(1, "a"), (make_list([1]), 1), ({"a": 1}, {"b": 1}), (NIL, {})], ids=repr)
def test_values_of_two_types_cannot_be_compared_as_hidden_ones(pair):
    """Any value has the hidden type, so code that takes two of it would get two of different types."""
    group = code([Prim("order.sign")], [Scheme(0, type_ := function([HIDDEN, HIDDEN], INT))], [HIDDEN])
    value = make_list([call(group, *pair)])
    nodes = codec.read_graph(codec.encode(value, codec.Unlinked()).reader(objects.VALUE), codec.Unlinked()).outlines
    number = max(each.number for each in nodes.values())
    linker, value = loaded(value, App(LIST, INT), [number, type_], [group])
    Shapes(linker.pool, random.Random(0)).check(value, App(LIST, INT))


@pytest.mark.parametrize(
    ("definitions", "line"),
    [
        ([":: Nest a = More [a] (Nest [a])", "nest :: Nest a\nnest = More [] nest"], "nest :: Nest Int"),
        ([":: Two a = End | Two (Two [a]) (Two (Maybe a))",
          "two :: Int -> Two a\ntwo n = if (n == 0) End (let t = two (n - 1) in Two t t)"], "dynamic two 18"),
    ],
    ids=["a cycle", "sharing"],
)  # fmt: skip
def test_saved_data_with_too_many_types_to_check_says_so_and_loads(shell, definitions, line):
    for each in definitions:
        shell(each)
    shell(f'evaluate ({line}) >>= save "v.dyn"')
    with open("v.dyn", "rb") as file:
        dynamic = dynamic_io.from_bytes(linker := shell.session.linker, "v.dyn", data := file.read(), trusted=False)
    assert typing_of(File.read(data).held[-1]).coerces
    Shapes(linker.pool, random.Random(0)).check(dynamic.value, dynamic.scheme.body)


def test_a_section_of_types_must_have_the_length_that_it_states():
    """Otherwise a reader that passes over it would see another value than the one that was verified."""
    writer = codec.write(1, codec.Unlinked())
    typings.prepend(writer, Typing((Scheme(0, types.INT),)), [])
    writer.tokens[1] += 1
    with pytest.raises(Damaged, match="as many tokens as it says"):
        TypedValues(fresh_verifier(Pool(""))).decode(Object.written(objects.VALUE, writer), codec.Unlinked())
