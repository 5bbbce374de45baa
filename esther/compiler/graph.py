"""Recursive groups, which every stage has to find."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

_T = TypeVar("_T", bound=Hashable)


def reached(roots: Iterable[_T], uses: Callable[[_T], list[_T]]) -> dict[_T, list[_T]]:
    """Return each node that the roots lead to, with those that it uses."""
    found, pending = dict[_T, list[_T]](), list(roots)
    while pending:
        if (node := pending.pop()) not in found:
            found[node] = uses(node)
            pending += found[node]
    return found


def components(nodes: Iterable[_T], uses: Callable[[_T], Iterable[_T]]) -> list[list[_T]]:
    """Return the strongly connected components, each after those it uses (Tarjan's algorithm).

    Uses of anything that is not among the nodes are ignored. Members keep the order that they were given in.
    """
    order = {node: position for position, node in enumerate(nodes)}
    lowest: dict[_T, int] = {}
    stack: list[_T] = []
    found: list[list[_T]] = []

    def visit(node: _T) -> None:
        depth = lowest[node] = len(stack)
        stack.append(node)
        for used in uses(node):
            if used in order:
                if used not in lowest:
                    visit(used)
                lowest[node] = min(lowest[node], lowest[used])
        if lowest[node] == depth:
            found.append(sorted(stack[depth:], key=order.__getitem__))
            lowest.update(dict.fromkeys(stack[depth:], len(order)))
            del stack[depth:]

    for node in order:
        if node not in lowest:
            visit(node)
    return found


def cycles(nodes: Iterable[_T], uses: Callable[[_T], Iterable[_T]]) -> list[list[_T]]:
    """Return the components whose members can reach themselves."""
    return [group for group in components(nodes, uses) if len(group) > 1 or group[0] in uses(group[0])]
