"""A hash depends on what a definition means, and on nothing else. The source here uses no library."""

import functools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment
from esther.compiler.syntax.parser import parse
from esther.compiler.syntax.tables import make_tables
from esther.compiler.typecheck.units import check_declarations
from esther.compiler.verifier.objects import Verifier
from esther.stdlib.primitives.signatures import signature
from store.encoding import codec, entries
from store.encoding.entries import Entry, TypeName
from store.encoding.objects import Pool
from store.model import types
from store.model.values import JUST, NOTHING, Char, Path, make_list, make_tuple

tables = functools.cache(make_tables)
NAMES = st.lists(st.from_regex("[a-z]{1,3}[0-9]", fullmatch=True), min_size=6, max_size=6, unique=True)
NAT = ":: Nat = Zero | Next Nat"
GROUP = [
    "{0} {3} = case {3} of Zero -> Zero; Next {4} -> {1} {4}",
    "{1} {4} = case {4} of Zero -> Next Zero; Next {5} -> {2} {5}",
    "{2} {5} = let {3} = {0} {5} in Next {3}",
]


def identities(*lines, is_library=False):
    """Return what identifies each name that the lines declare: its code, or else its definition."""
    library = {"type Int": Entry(TypeName(types.Con("*"), 0, types.INT))}
    items = parse(Source("\n".join(lines)), tables())
    declared = check_declarations(
        items, Environment([library], library, Verifier(Pool(""), signature), is_library=is_library)
    )
    return {
        key: entries.refs(entry.meaning) if " " not in key else entries.needs(entry) for key, entry in declared.items()
    }


def group(names, lines=GROUP):
    found = identities(NAT, *[line.format(*names) for line in lines])
    return [found[name] for name in names[:3]]


@settings(max_examples=40)
@given(NAMES, st.permutations(GROUP))
def test_names_and_order_in_a_recursive_group_do_not_matter(names, lines):
    assert group(names, lines) == group("fghxyz")


@settings(max_examples=40, derandomize=True)
@given(st.data(), st.integers(9, 14), st.booleans())
def test_names_and_order_in_a_large_group_do_not_matter(data, size, is_symmetric):
    """Few shapes, so that the calls must tell the members apart."""
    members = range(size)
    results = data.draw(st.lists(st.sampled_from(["Zero", "x"]), min_size=size, max_size=size))
    jumps = data.draw(st.lists(st.sampled_from(members), min_size=size, max_size=size))
    if is_symmetric:
        results, jumps = [results[n % 3] for n in members], [n + jumps[n % 3] for n in members]

    def digests(names, order):
        text = "f{} x = case x of Zero -> {}; Next y -> f{} (f{} y)"
        lines = [text.format(names[n], results[n], names[(n + 1) % size], names[jumps[n] % size]) for n in order]
        found = identities(NAT, *lines)
        return {found[f"f{name}"][0].digest for name in names}

    (digest,) = digests(members, members)
    assert digests(data.draw(st.permutations(members)), data.draw(st.permutations(members))) == {digest}


@pytest.mark.parametrize(
    ("old", "new"), [("-> Next Zero", "-> Zero"), ("{0} {5} in", "{0} Zero in"), ("{1} {4}", "{1} {3}")]
)
def test_a_change_to_one_member_changes_them_all(old, new):
    changed = [line.replace(old, new) if not line.startswith(old) else line for line in GROUP]
    assert changed != GROUP
    assert all(ours != theirs for ours, theirs in zip(group("fghxyz", changed), group("fghxyz"), strict=True))


def test_comments_and_layout_do_not_matter_but_which_variable_is_used_does():
    assert (
        identities("// Constant.\nk x y\n    = x")["k"] == identities("k a b = a")["k"] != identities("k a b = b")["k"]
    )


def forest(a, b, variants, is_reversed=False):
    lines = [f":: Tree {a} {b} = " + " | ".join(variants).format(a, b), f":: Wood {b} {a} = Wood [Tree {b} {a}]"]
    found = identities(*(lines[::-1] if is_reversed else lines))
    return found["type Tree"], found["type Wood"]


VARIANTS = ["Tip", "One {0}", "Two {{left :: {0}, right :: {1}}}", "Many (Wood {0} {1})"]


@settings(max_examples=40)
@given(NAMES, st.permutations(VARIANTS), st.booleans())
def test_the_order_of_constructors_matters_and_that_of_fields_does_not(names, variants, is_reversed):
    swapped = [each.replace("left :: {0}, right :: {1}", "right :: {1}, left :: {0}") for each in variants]
    assert (forest(*names[:2], swapped, is_reversed) == forest("a", "b", VARIANTS)) == (variants == VARIANTS)


@pytest.mark.parametrize(
    ("old", "new"), [("Tip", "Top"), ("One {0}", "One {1}"), ("left", "first"), ("Tip", "Tip {0}")]
)
def test_a_real_change_to_a_type_changes_its_group(old, new):
    changed = forest("a", "b", [each.replace(old, new) for each in VARIANTS])
    assert not {*changed[0], *changed[1]} & set(forest("a", "b", VARIANTS)[0])


def test_the_order_of_methods_does_not_matter_but_their_types_do():
    one, two = "    one :: a -> a", "    two :: a b -> b"
    klass = identities("class C a where", one, two)["class C"]
    assert identities("class C t where", "    two :: t a -> a", "    one :: t -> t")["class C"] == klass
    assert identities("class C a where", one, "    two :: a b -> a")["class C"] != klass


def pinned():
    """A library's constructors have no ranks, like all those of format 1."""
    found = identities(NAT, "class C a where one :: a -> a", "k x y = x", is_library=True)
    rows = make_list([{"n": n, "m": (JUST, 0.5) if n % 2 else NOTHING} for n in range(8)])
    return {
        "type": found["type Nat"][0],
        "class": found["class C"][0],
        "constructor": found["Next"][0].digest,
        "function": found["k"][0].digest,
        "group": identities(NAT, *[line.format(*"fghxyz") for line in GROUP], is_library=True)["f"][0].digest,
        "ranked type": identities(NAT)["type Nat"][0],
        "ranked constructor": identities(NAT)["Next"][0].digest,
        "value": codec.encode(make_tuple(2**70, "\udc80", Char("c"), Path("p"), True, rows), None).digest,
    }


def test_released_hashes_never_change():
    """Those of types, classes and untyped values are format 1's. Code has had its types in it since format 2."""
    assert {name: digest.hex() for name, digest in pinned().items()} == {
        "type": "121d985fe02d261a10a088e23fdccaa007c658df117115549231f72cbcd38f1b",
        "class": "a1cb0422f5a06568bf999a2fed4b662311bc13e9aa8bce2dfd9b793528951f41",
        "constructor": "58146fa01d8b56ccd3f3d61a808270a0fc2090282b9df0384fc8884c426bb054",
        "function": "58dc561abf93aa7b7ef0e8b0d516df17051430c0945c34307cdb881ececf6819",
        "group": "49bf59b6368839ead53d6bd06cd87f95df08b1467185ef5399bddbaac9fd1c75",
        "ranked type": "dbf5e3616de6d5f43b312b95bd1759eba72ae345797b5acd10019b5d9cb3ed22",
        "ranked constructor": "a6e299c642ca7073b477e7ac9c118ac19844e729f97927b8a180a9617e9ba602",
        "value": "897b5ba98a4b5b7e3878e9eee21a7536b5922c959eff67e14eb3b0382e480cce",
    }
