"""Gives code its identity: each recursive group of definitions becomes one object, named by its hash."""

from __future__ import annotations

from collections.abc import Sequence

from esther.core.encoding import encode
from esther.core.tree import Expr, walk
from esther.graph import components
from store.objects import Object, Pool, Ref
from store.tokens import SELF


def unsealed(number: int) -> Ref:
    return Ref(b"", number)


def seal(definitions: Sequence[Expr], pool: Pool) -> list[Ref]:
    """Add the definitions, which refer to each other by `unsealed` number, to the pool. Return where each went.

    A group's members are numbered as they are first reached, starting from the member that gives the
    lowest hash. So neither their names nor the order in which they were written has any effect.
    """
    uses = [[node.member for node in walk(each) if isinstance(node, Ref) and not node.digest] for each in definitions]
    placed: dict[Ref, Ref] = {}

    def encoded(order: list[int]) -> Object:
        placed.update({unsealed(number): Ref(SELF, member) for member, number in enumerate(order)})
        return encode([definitions[number] for number in order], placed)

    for group in components(range(len(definitions)), uses.__getitem__):
        orders = [_as_reached(root, uses, set(group)) for root in group]
        best, order = min([(encoded(order), order) for order in orders], key=lambda pair: pair[0].digest)
        pool.add(best)
        placed.update({unsealed(number): Ref(best.digest, member) for member, number in enumerate(order)})
    return [placed[unsealed(number)] for number in range(len(definitions))]


def _as_reached(root: int, uses: list[list[int]], group: set[int]) -> list[int]:
    order, unseen = [root], group - {root}
    for number in order:
        for used in uses[number]:
            if used in unseen:
                unseen.remove(used)
                order.append(used)
    return order
