"""Seals code with its annotations. A group that cannot be annotated is sealed untyped, and so is all that uses it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from esther.compiler.annotator.code import Annotator
from esther.compiler.core import hashing
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.tree import Expr
from esther.compiler.verifier.objects import Verifier
from esther.compiler.verifier.types import Rejected
from store.encoding import objects, typings
from store.encoding.objects import Object, Ref
from store.encoding.tokens import Writer
from store.encoding.typings import Typing
from store.errors import Unsavable
from store.model.types import Scheme

_PATIENCE = 10
"""How many times more steps annotating may take than verifying."""


def seal(definitions: Sequence[Expr], schemes: Sequence[Scheme] | None, verifier: Verifier) -> list[Ref]:
    """Add definitions that refer to each other by `unsealed` number to the pool, and return where each went.

    Without `schemes`, each gets its most general type.
    """
    placed: dict[Ref, Ref] = {}
    seal_reached(dict(enumerate(definitions)), range(len(definitions)), placed, verifier, schemes)
    return [placed[unsealed(number)] for number in range(len(definitions))]


def seal_reached(
    definitions: Mapping[int, Expr], wanted: Sequence[int], placed: dict[Ref, Ref], verifier: Verifier,
    schemes: Sequence[Scheme] | None = None,
) -> None:  # fmt: skip
    """Seal the wanted definitions and those that they use, unless `placed` has them, and add them to that."""
    for order, writer in hashing.groups(definitions, wanted, placed):
        members = {unsealed(number): definitions[number] for number in order}
        declared = None if schemes is None else [schemes[number] for number in order]
        digest = verifier.pool.add(_typed(members, declared, writer, placed, verifier))
        verifier.made.add(digest)
        placed.update({ref: Ref(digest, member) for member, ref in enumerate(members)})


def _typed(
    members: dict[Ref, Expr], declared: Sequence[Scheme] | None, writer: Writer, placed: Mapping[Ref, Ref],
    verifier: Verifier,
) -> Object:  # fmt: skip
    untyped, own = Object.written(objects.CODE, writer), dict[Ref, Scheme]()

    def reference(ref: Ref) -> Scheme:
        return own.get(ref) or verifier.reference(ref if ref.digest else placed[ref])

    for iterates in [True] if declared is None else [False, True]:
        try:
            verifier.allow(len(untyped.data) * _PATIENCE)
            annotator, codes = Annotator(verifier, reference, iterates=iterates), list(members.values())
            if declared is None:
                schemes, found = annotator.undeclared(dict(members.items()))
            else:
                schemes = [verifier.normal(each) for each in declared]
            own.update(zip(members, schemes, strict=True))
            found = found if declared is None else annotator.declared(codes, schemes)
            verifier.allow(len(untyped.data))
            verifier.group(codes, typing := Typing(tuple(schemes), annotator.coerces), found, reference)
            typings.prepend(writer, typing, found)
            return Object.written(objects.CODE, writer)
        except (Rejected, Unsavable) as rejected:
            cause = rejected
    verifier.on_untyped(untyped, cause)
    return untyped
