"""Random syntax trees, for property tests."""

from hypothesis import strategies as st

from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.tables import make_tables
from store.encoding.entries import Fixity
from store.model.values import UNIT, Char

TABLES = make_tables()
NOWHERE = Span(Source(""), 0, 0)


def node(kind, *parts):
    return st.builds(kind, st.just(NOWHERE), *parts)


def several(parts, least=1):
    return st.lists(parts, min_size=least, max_size=3).map(tuple)


def named(*texts):
    return node(tree.Name, st.sampled_from(texts))


WORDS = named("x", "y2", "f`", "Just", "é", "_")
OPERATORS = named("+", "-", "+++", ">>=", "<>", ".", "^", "o", "if")
LABELS = node(tree.Name, st.sampled_from(["a", "in", "Unit price", "True", "1", 'q"']))
SCALARS = st.one_of(
    st.integers(), st.floats(allow_nan=False, allow_infinity=False), st.booleans(), st.just(UNIT),
    st.text(st.characters(exclude_categories=()), max_size=5), st.characters().map(Char),
)  # fmt: skip
TYPES = st.recursive(
    node(tree.TypeWord, st.sampled_from(["a", "Int", "[]", "(,)", "UNIT"]))
    | node(tree.TypeWord, st.just("t"), st.just(True)),
    lambda parts: st.one_of(
        node(tree.TypeChain, several(parts), parts),
        node(tree.TypeChain, several(parts, 2)),
        node(tree.TypeBrackets, several(parts)),
        node(tree.TypeRecord, several(st.tuples(LABELS, parts), 0), st.none() | node(tree.TypeWord, st.just("r"))),
    ),
    max_leaves=4,
)
CONTEXTS = several(node(tree.Context, named("+", "Ord", "=="), several(TYPES)), 0)
ANNOTATIONS = node(tree.Annotation, several(named("a", "b"), 0), TYPES, CONTEXTS)
FIXITIES = st.none() | st.builds(Fixity, st.sampled_from(["infix", "infixl", "infixr"]), st.integers(0, 9))


def equations(parts):
    plain = node(tree.Equation, node(tree.Chain, several(WORDS, 2)) | WORDS, parts)
    bodies = (
        parts
        | node(tree.Guarded, parts, parts, st.none() | parts)
        | node(tree.Before, several(plain), st.booleans(), parts)
    )
    return node(tree.Equation, WORDS, bodies, several(plain, 0))


def expressions(parts):
    blocks = several(equations(parts) | node(tree.Signature, named("f", "g"), FIXITIES, ANNOTATIONS))
    generators = node(tree.Zipped, several(node(tree.Generator, WORDS, parts, st.booleans())))
    index = node(tree.List, st.tuples(parts))
    operands = parts.filter(lambda part: not isinstance(part, tree.Select))
    return st.one_of(
        node(tree.Chain, several(parts | OPERATORS, 2), st.just(True)),
        node(tree.Lambda, several(WORDS), parts),
        node(tree.Let, blocks, parts),
        node(tree.Case, parts, several(equations(parts))),
        node(tree.Do, several(parts | node(tree.Bind, WORDS, parts) | node(tree.Definitions, blocks))),
        node(tree.Pipe, parts, parts),
        node(tree.Tuple, several(parts, 2)),
        node(tree.List, several(parts, 0)) | node(tree.List, several(parts), parts),
        node(tree.Range, parts, st.none() | parts, st.none() | parts),
        node(tree.Comprehension, parts, several(generators | parts), st.booleans()),
        node(tree.Record, st.none() | parts, several(st.tuples(several(LABELS), parts))),
        node(tree.Record, st.none(), several(st.tuples(several(LABELS, 0), parts))),
        node(tree.Select, operands, several(LABELS)),
        node(tree.Index, parts, parts, st.booleans()),
        node(tree.Array, several(parts, 0)),
        node(tree.Update, parts, several(st.tuples(several(LABELS | index), parts)), several(generators)),
        node(tree.Annotated, parts, ANNOTATIONS),
        node(tree.Pack, parts, st.none() | node(tree.Annotation, st.just(()), TYPES)),
    )


EXPRESSIONS = st.recursive(WORDS | node(tree.Literal, SCALARS), expressions, max_leaves=8)
VARIANTS = several(node(tree.Variant, named("A", "B"), FIXITIES, several(TYPES, 0)))
ITEMS = st.one_of(
    EXPRESSIONS,
    equations(EXPRESSIONS),
    node(tree.Save, EXPRESSIONS, named("name"), FIXITIES),
    node(tree.DataType, named("T"), several(named("a"), 0), VARIANTS),
    node(tree.Synonym, named("T"), several(named("a"), 0), TYPES),
    node(tree.Instance, node(tree.Context, named("+", "C"), several(TYPES)), CONTEXTS, several(equations(WORDS), 0)),
)
