"""The verifier accepts all that the compiler makes, and refuses code that is not well typed."""

import pytest
from support.verifying import fresh_verifier, seal_all_closures

from esther.compiler.annotator.sealing import seal
from esther.compiler.core import encoding
from esther.compiler.core.tree import (
    Apply,
    Branch,
    Case,
    Construct,
    Lambda,
    Let,
    Lit,
    Mismatch,
    Prim,
    Record,
    Reshape,
    Select,
    TypeCode,
    Var,
)
from esther.runtime.library_types import DEFINITIONS, MAYBE
from esther.system.limits import room
from store.encoding import entries, objects, typings
from store.encoding.objects import Object, Pool, Ref
from store.errors import Damaged
from store.model import types
from store.model.types import BOOL, DYNAMIC, INT, IO, REAL, STRING, UNIT, App, Bound, Row, Scheme, function
from store.model.values import CONS, JUST, NIL, TUPLE, constructor

A, B, X = Bound(0), Bound(1), Var("x")


def test_the_libraries_verify_from_their_bytes_and_so_do_their_closures(shell):
    workspace = shell.session.workspace
    layers = workspace.library, workspace.optional_library("LTr")
    needed = [digest for layer in layers for key in layer for digest in entries.needs(layer.get(key))]
    groups = [each for each in workspace.pool.closure(needed) if each.kind == objects.CODE]
    verifier = fresh_verifier(workspace.pool)
    with room():
        for group in groups:
            verifier.code(group.digest, encoding.decode(group))
        assert len(groups) > 1400 and verifier.verified == {each.digest for each in groups}
        assert seal_all_closures(workspace.linker, [each.digest for each in groups[::25]]) > 100


def verified(code, type_, annotations=(), count=0, coerces=False):
    writer, pool = encoding.encode([code], {}), Pool("")
    typings.prepend(writer, typings.Typing((Scheme(count, type_),), coerces), annotations)
    for each in *DEFINITIONS, encoding.untyped([Lit(1)]), (group := Object.written(objects.CODE, writer)):
        pool.add(each)
    (verifier := fresh_verifier(pool)).code(group.digest, encoding.decode(group))
    return group.digest in verifier.verified


def doubled(times):
    type_ = INT
    for _ in range(times):
        type_ = types.tuple_of([type_, type_])
    return type_


JUST_ONLY = Lambda(("x",), Case(X, (Branch(JUST, ("y",), Var("y")),), None, MAYBE))
WITH_A = Row((("a", INT),))
PRINTING = Apply(Prim("files.put"), (Lit("a"),))
REFUSED = {
    "a primitive at another type": ((Prim("scalar.not"), function([REAL], REAL)), "Bool -> Bool where Real -> Real is"),
    "an operator at a type that it lacks": ((Prim("number.add", STRING), function([STRING] * 2, STRING)), "number.add"),
    "a primitive of a later version": ((Prim("later.on"), INT), "'later.on' at a type that this Esther does not know"),
    "an action as a pure value": ((PRINTING, UNIT), "IO UNIT where UNIT is"),
    "an action without a world": ((Apply(PRINTING, (Lit(0),)), UNIT), r"Int where \*World is"),
    "a coercion in hiding": ((Prim("flows.cast"), function([INT], REAL), [INT, REAL]), "coerces, and does not say so"),
    "an identity as a coercion": ((Lambda(("x",), X), function([A], B), (), 2), "a where b is"),
    "a case with a gap": ((JUST_ONLY, function([App(MAYBE, INT)], INT)), "does not cover Maybe Int"),
    "a constructor of another type": ((Construct(constructor("Ok", 1), (Lit(1),), MAYBE), App(MAYBE, INT)), "'Ok'"),
    "a field that is not there": ((Select(Record(()), "a"), INT, [Row(())]), r"\{a :: _ \| _\} where \{\} is"),
    "a field too many": ((Record((("a", Lit(1)),)), Row(())), r"\{a :: _\} where \{\} is"),
    "a dropped field that is kept": (
        (Lambda(("x",), Record((), X, None, Reshape(("a",)))), function([WITH_A], WITH_A)),
        r"\{\} where \{a :: Int\} is",
    ),
    "an extension that changes another field": (
        (
            Lambda(("x",), Record((("b", Lit(1)),), X, None, Reshape())),
            function([WITH_A], Row((("a", REAL), ("b", INT)))),
        ),
        r"\{a :: Int\} where \{a :: Real\} is",
    ),
    "an extension by a field that is there": (
        (Lambda(("x",), Record((("a", Lit(1)),), X, None, Reshape())), function([WITH_A], WITH_A)),
        r"\{a :: Int\} where \{\} is",
    ),
    "a look inside Bytes": (
        (
            Lambda(("x",), Case(X, (Branch(constructor("_Bytes", 1), ("y",), Var("y")),))),
            function([types.BYTES], STRING),
        ),
        "inside the type Bytes",
    ),
    "a dynamic with a false code": (
        (Apply(Prim("dynamics.pack"), (Lit(1), TypeCode(BOOL), Lit(False))), DYNAMIC),
        "Int where Bool is",
    ),
    "a dynamic that claims too much": (
        (Apply(Prim("dynamics.pack"), (Lit(1), TypeCode(A), Lit(False))), DYNAMIC),
        "Int where a is",
    ),
    "a variable generalised over its own type": (
        (Lambda(("x",), Let((("y", X),), Var("y"))), function([A], INT), [1, B, INT], 1),
        "a where b is",
    ),
    "a type variable before its binder": ((Let((("y", Mismatch()),), Lit(1)), INT, [0, A]), "out of scope"),
    "an annotation too few": ((Let((("y", Lit(1)),), Lit(1)), INT, [0]), "lacks an annotation"),
    "an annotation too many": ((Lit(1), INT, [INT]), "more annotations"),
    "untyped code below it": ((Ref(encoding.untyped([Lit(1)]).digest), INT), "something that has no type"),
    "a type too large to print": ((Let((("y", Lit(1)),), Lit(1)), INT, [0, doubled(200)]), r"Int where \(.{,2000} is"),
}


@pytest.mark.parametrize(("arguments", "message"), REFUSED.values(), ids=list(REFUSED))
def test_what_is_refused(arguments, message):
    with pytest.raises(Damaged, match=message):
        verified(*arguments)


def test_what_is_accepted():
    assert verified(PRINTING, App(IO, UNIT))
    assert verified(Prim("flows.cast"), function([INT], REAL), [INT, REAL], coerces=True)
    assert verified(Let((("y", Mismatch()),), Lit(1)), INT, [0, doubled(200)])
    assert verified(Construct(CONS, (Lit(1), Construct(NIL[0]))), App(types.LIST, INT))


def matching(subject, pattern, codes, names, body, fresh=0):
    known = Construct(constructor(TUPLE, len(codes)), tuple(map(Var, codes)))
    attempt = Apply(Prim("dynamics.match"), (Var(subject), TypeCode(pattern), known, Lit(0), Lit(fresh), Lit(0)))
    return Case(attempt, (Branch(constructor(TUPLE, len(names)), names, body),), Mismatch())


def after_the_first_match(body):
    """`f` has the type `a -> b`, where these may be one unknown, as for `dynamic id`."""
    return Lambda(("d", "e", "g"), matching("d", function([A], B), (), ("f", "a", "b"), body, fresh=2))


def using(codes):
    """A second match gives an `a`, and a third takes a `b`. With the first codes, they could be Int and String."""
    third = matching("g", function([B], INT), codes, ("h", "a3", "b3"), Apply(Var("h"), (Apply(Var("f"), (X,)),)))
    return matching("e", A, ("a", "b"), ("x", "a2", "b2"), third)


def packing(code):
    return Apply(Prim("dynamics.pack"), (X, Var(code), Lit(True)))


UNSOUND = {
    "stale codes": after_the_first_match(using(("a", "b"))),
    "a part of the codes": after_the_first_match(matching("e", A, ("a",), ("x", "a2"), Lit(1))),
    "a stale generalisation": after_the_first_match(matching("e", A, ("a", "b"), ("x", "a2", "b2"), packing("a"))),
    "the code of a parameter": Lambda(("x", "a"), packing("a")),
    "a refinement that escapes": after_the_first_match(
        Let((("y", matching("e", A, ("a", "b"), ("x", "a2", "b2"), X)),), Lit(1))
    ),
    "a function that is called after a refinement": after_the_first_match(
        Let(
            (("k", Lambda(("x",), packing("a"))),),
            matching("e", A, ("a", "b"), ("z", "a2", "b2"), Apply(Var("k"), (Var("z"),))),
        )
    ),
}


@pytest.mark.parametrize("code", UNSOUND.values(), ids=list(UNSOUND))
def test_a_polymorphic_dynamic_gets_one_type_at_a_time(code, untyped):
    seal([code], None, fresh_verifier(Pool("")))
    assert "relies on a dynamic being polymorphic" in untyped.pop()


def test_a_refinement_with_the_latest_codes_is_typed():
    (ref,) = seal([after_the_first_match(using(("a2", "b2")))], None, verifier := fresh_verifier(Pool("")))
    assert verifier.typing(ref.digest).schemes == (Scheme(0, function([DYNAMIC] * 3, INT)),)


@pytest.mark.parametrize(
    ("definitions", "line", "expected"),
    [
        (
            ":: Nest a = End | More a (Nest [a])\n"
            "depth n = go n\nwhere\n    go :: (Nest a) -> Int\n    go End = 0\n    go (More _ rest) = 1 + go rest",
            "depth (More 1 (More [2] End))",
            "2 :: Int",
        ),
        ("both x = ([x : none], ['c' : none])\nwhere\n    none = []", "both 1", "([1],['c']) :: ([Int], [Char])"),
        (
            "class Pick f where pick :: (f a) (f b) -> f a\ninstance Pick [] where pick x _ = x\n"
            "twice x y = (pick x y, pick y x)",
            "twice [1] [True]",
            "([1],[True]) :: ([Int], [Bool])",
        ),
        (
            "instance Functor ((->) r) where fmap f g = \\x -> f (g x)\nlonger f = fmap (\\n -> n + 1) f",
            'longer size "ab"',
            "3 :: Int",
        ),
        (
            "split (xs :: [a]) = [typeOf (dynamic x) \\\\ x <- xs]",
            "split (dynamic [id])",
            '["a -> a"] :: [String]',
        ),
    ],
    ids=["polymorphic recursion", "a polymorphic value", "polymorphic methods", "a reader", "generalising in a loop"],
)
def test_what_takes_more_than_ml_to_annotate(shell, definitions, line, expected):
    shell(definitions)
    assert shell(line) == expected
    linker = shell.session.linker
    assert all(linker.verifier.typing(digest) for digest in linker.linked)


def test_a_fixed_code_is_not_refined_through_another(shell):
    """`a` is an unknown of `dynamic []`. Taking `b` for it, and then Int for `b`, would put a 1 into that list."""
    shell("made :: Dynamic Dynamic -> [a] | TC a\nmade (f :: b -> a^) (x :: b) = [f x]\nmade _ _ = []")
    shell("grown (xs :: [a]) = dynamic xs ++ made (dynamic id) (dynamic 1)")
    assert shell("case grown (dynamic []) of (texts :: [String]) -> texts") == "[] :: [String]"
