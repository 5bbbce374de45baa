"""Which type variables stand for values that are looked into.

Values describe themselves, so `countBy` can hash a key, and `showTable` print a row, with no constraint to show it.
A reader must not skip the fields of such a value. Stored code is asked through its annotations, which say at which
types it uses each primitive and each other definition. Where they cannot say, every variable counts.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.typecheck.state import Inference
from esther.compiler.verifier.dynamics import AllRules
from esther.compiler.verifier.objects import Verifier
from esther.compiler.verifier.types import Rejected
from store.encoding import objects, typings
from store.encoding.objects import Ref
from store.encoding.typings import Annotation
from store.model import types
from store.model.types import Bound, Scheme, Type

_KEYED = ("tables.", "maps.")
_KEYS = {"tables.fold_by": 1, "tables.count_by": 1, "maps.gather": 1}
"""The variable that is the key, for those of the keyed primitives in whose type it is not the first."""
_HOLDING = ("tables.with_groups", "tables.set_total", "tables.add_item", "sorting.admits", "sorting.keep")
"""They hold values for a later result. The key of a sort is looked into only as its `<` would."""


def is_inspected(state: Inference, variable: Type, seen: set[Type] | None = None) -> bool:
    """Whether the code that has been checked so far may look into a value whose type has this variable."""
    seen = set() if seen is None else seen
    if variable in seen:
        return False
    seen.add(variable)
    if variable in set(types.leaves(*state.shown)):
        return True
    verifier = state.environment.verifier
    for known, arguments in state.instantiations:
        if not (places := [at for at, argument in enumerate(arguments) if variable in set(types.leaves(argument))]):
            continue
        if isinstance(known.code, Ref) and known.code.digest:
            verifier.allow(0)
            order = list(dict.fromkeys(_variables(verifier.types.plain(known.scheme).body)))
            inspected = _of_definition(verifier, known.code, state.inspected)
            if inspected is None or any(order.index(at) in inspected for at in places if at in order):
                return True
        elif (own := state.quantified.get(id(known.scheme))) is None or any(
            is_inspected(state, own[at], seen) for at in places
        ):
            return True
    return False


def _variables(*within: Type) -> list[int]:
    return [leaf.index for leaf in types.leaves(*within) if isinstance(leaf, Bound)]


def _of_primitive(name: str, scheme: Scheme, coerces: bool) -> Collection[int]:
    """A value that a primitive neither gives back nor passes to a function is there to be looked into."""
    if name in _HOLDING:
        return ()
    parameters, result = types.signature(scheme.body)
    passed = [each for parameter in parameters for each in types.signature(parameter)[0]]
    kept = set() if coerces else set(_variables(result, *passed))
    return set(range(scheme.count)) - (kept - {_KEYS.get(name, 0)} if name.startswith(_KEYED) else kept)


class _Uses(AllRules):
    """Collects each use of something polymorphic at types that have variables."""

    def __init__(self, verifier: Verifier, given: Sequence[Annotation]) -> None:
        super().__init__(verifier, verifier.reference, given)
        self.taken: list[Type] = []
        self.found: list[tuple[Ref | core.Prim | Sequence[Type], list[Type]]] = []
        """A local name is given as its type variables."""

    def annotation(self) -> Type:
        self.taken.append(super().annotation())
        return self.taken[-1]

    def infer(self, expr: Expr) -> Type:
        start, type_ = len(self.taken), super().infer(expr)
        if isinstance(expr, core.Var | Ref | core.Prim) and _variables(*(arguments := self.taken[start:])):
            self.found.append((self.locals[expr.name][0] if isinstance(expr, core.Var) else expr, arguments))
        return type_


def _of_definition(verifier: Verifier, ref: Ref, known: dict[bytes, list[set[int]] | None]) -> set[int] | None:
    if ref.digest not in known:
        try:
            known[ref.digest] = _of_group(verifier, ref.digest, known)
        except Rejected:
            known[ref.digest] = None
    return members[ref.member] if (members := known[ref.digest]) else None


def _of_group(verifier: Verifier, digest: bytes, known: dict[bytes, list[set[int]] | None]) -> list[set[int]] | None:
    group = verifier.pool.get(digest)
    if group.kind != objects.CODE or not (typing := typings.read_typing(reader := group.reader(objects.CODE))):
        return None
    verifier.allow(len(group.data))
    rules, uses = _Uses(verifier, typings.read_annotations(reader)), []
    for code, scheme in zip(encoding.decode(group), typing.schemes, strict=True):
        rules.found = []
        rules.member(code, verifier.types.plain(scheme))
        uses.append(rules.found)
    members, count = [set[int]() for _ in uses], -1
    known[digest] = members
    while count < (count := sum(map(len, members))):
        for own, found in zip(members, uses, strict=True):
            for used, arguments in found:
                if isinstance(used, Ref):
                    places: Collection[int] | None = _of_definition(verifier, used, known)
                elif isinstance(used, core.Prim):
                    places = _of_primitive(used.name, *verifier.primitive(used.name, used.of))
                else:
                    places = [at for at, index in enumerate(_variables(*used)) if index in own]
                own.update(_variables(*[each for at, each in enumerate(arguments) if places is None or at in places]))
    return members
