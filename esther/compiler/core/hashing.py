"""Content addressing for code: each recursive group becomes one object, in an order that its code alone decides."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from esther.compiler.core.encoding import encode
from esther.compiler.core.tree import Expr, walk
from esther.compiler.graph import components, reached
from store.encoding import objects
from store.encoding.objects import Object, Ref
from store.encoding.tokens import SELF, Writer

SMALL_GROUP = 8
"""Up to this size every member is tried as the first, which takes quadratic time. Part of the store's format."""


def unsealed(number: int) -> Ref:
    """Refer by number to a definition of the current unit, which has no hash yet."""
    return Ref(b"", number)


def groups(
    definitions: Mapping[int, Expr], wanted: Sequence[int], placed: dict[Ref, Ref]
) -> Iterator[tuple[list[int], Writer]]:
    """Yield the members and the tokens of each group that is wanted or used. The caller adds them to `placed`.

    A group's members are numbered as they are first reached, starting from a member that is chosen by
    its code alone. So neither their names nor the order in which they were written has any effect.
    """

    def unplaced(number: int) -> list[int]:
        refs = [node for node in walk(definitions[number]) if isinstance(node, Ref) and not node.digest]
        return [ref.member for ref in refs if ref not in placed]

    def encoded(order: list[int]) -> Writer:
        placed.update({unsealed(number): Ref(SELF, member) for member, number in enumerate(order)})
        return encode([definitions[number] for number in order], placed)

    uses = reached(wanted, unplaced)
    for group in components(sorted(uses), uses.__getitem__):
        roots, shapes = group, dict.fromkeys(group, b"")
        if len(group) > SMALL_GROUP:
            placed.update({unsealed(number): Ref(SELF, 0) for number in group})
            shapes = {number: _digest(encode([definitions[number]], placed)) for number in group}
            roots = [_root(shapes, uses)]
        orders = [[number for number, _ in _traversal(root, shapes, uses)] for root in roots]
        written = [(order, encoded(order)) for order in orders]
        yield written[0] if len(written) == 1 else min(written, key=lambda pair: _digest(pair[1]))


def _digest(writer: Writer) -> bytes:
    return Object.written(objects.CODE, writer).digest


def _root(shapes: Mapping[int, bytes], uses: Mapping[int, list[int]]) -> int:
    """Return the member of the rarest shape whose traversal sorts first.

    A shape is a member's hash with all references into the group made equal. Traversals are compared lazily. Two that
    agree to the end give an automorphism of the group, and the images of a root under it need not be tried.
    """
    counts = Counter(shapes.values())
    rarest = min(counts, key=lambda shape: (counts[shape], shape))
    best, *others = [number for number, shape in shapes.items() if shape == rarest]
    tried = {best}
    for root in others:
        if root in tried:
            continue
        tried.add(root)
        images = {}
        traversals = zip(_traversal(root, shapes, uses), _traversal(best, shapes, uses), strict=True)
        for (number, step), (counterpart, best_step) in traversals:
            if step != best_step:
                best = root if step < best_step else best
                break
            images[counterpart] = number
        else:
            for number in list(tried):
                while (number := images[number]) not in tried:
                    tried.add(number)
    return best


def _traversal(
    root: int, shapes: Mapping[int, bytes], uses: Mapping[int, list[int]]
) -> Iterator[tuple[int, tuple[bytes, list[int]]]]:
    """Yield each member, breadth first, with its shape and the positions of the members that it uses."""
    order, positions = [root], {root: 0}
    for number in order:
        inside = [used for used in uses[number] if used in shapes]
        for used in inside:
            if used not in positions:
                positions[used] = len(order)
                order.append(used)
        yield number, (shapes[number], [positions[used] for used in inside])
