"""Unfoldings: stored functions in the form that the optimiser inlines, lambda-lifted and with decision trees.

A function that was local to a definition is `hidden`. Its reference is numbered past the group's members, and means
nothing outside the optimiser.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

from esther.compiler.core import tree as core
from esther.compiler.core.lift import lift
from esther.compiler.core.operators import Convention
from esther.compiler.core.optimiser.appending import is_append
from esther.compiler.core.optimiser.decision_trees import decision_tree
from esther.compiler.core.tree import Apply, Case, Expr, Lambda, Prim, Record, Var
from esther.compiler.graph import components
from store.encoding.objects import Ref
from store.model.values import CONS, NIL

_MOST_REACHED = 400
"""A function that reaches more nodes than this is inlined only if something is known about an argument."""


class Unfolding:
    def __init__(self, ref: Ref, code: Lambda, *, is_hidden: bool = True, is_anonymous: bool = False) -> None:
        self.ref, self.parameters, self.body = ref, code.parameters, code.body
        self.is_hidden, self.is_anonymous = is_hidden, is_anonymous
        self.cycle: frozenset[Ref] = frozenset()
        """The functions that it is recursive with."""
        self.size = 0
        self.mentions: dict[str, int] = {}
        self.refs: dict[Ref, None] = {}
        for node in core.walk(self.body):
            self.size += 1
            if isinstance(node, Var):
                self.mentions[node.name] = self.mentions.get(node.name, 0) + 1
            elif isinstance(node, Ref):
                self.refs[node] = None
        self.callees = [each for each in self.refs if each.digest == ref.digest]

    def is_used_once(self, name: str) -> bool:
        """Whether no path through the function meets the variable twice."""
        return self.mentions.get(name, 0) <= 1 or most_uses(lambda atom: atom == Var(name), self.body) <= 1

    @cached_property
    def is_append(self) -> bool:
        return is_append(self.ref, self.parameters, self.body)

    @cached_property
    def consumers(self) -> dict[str, list[Expr]]:
        """For each variable, the cases that match on it and the calls that take it as an argument."""
        found: dict[str, list[Expr]] = {}
        for node in core.walk(self.body):
            taken = (node.subject,) if isinstance(node, Case) else core.spine(node)[1]
            for name in {each.name for each in taken if isinstance(each, Var)}:
                found.setdefault(name, []).append(node)
        return found

    @cached_property
    def subject(self) -> int | None:
        """The position of the list parameter, if any, that the function matches on before it does anything else."""
        body = self.body
        if isinstance(body, Case) and is_on_list(body) and isinstance(body.subject, Var):
            return self.parameters.index(body.subject.name)
        return None


def is_on_list(case: Case) -> bool:
    return case.branches[0].constructor in (CONS, NIL[0])


def most_uses(counts: Callable[[Expr], bool], expr: Expr, on_fail: int = 0) -> int:
    """Return the most variables and references that count, on any one path through an expression."""
    if isinstance(expr, Var | Ref | core.Fail):
        return on_fail if isinstance(expr, core.Fail) else counts(expr)
    if isinstance(expr, core.Else):
        return most_uses(counts, expr.first, most_uses(counts, expr.second, on_fail))
    uses = [most_uses(counts, child, on_fail) for child in core.children(expr)]
    shared = len(uses) - len(core.tails(expr))
    return sum(uses[:shared]) + max(uses[shared:], default=0)


class Unfoldings:
    """Makes each group's unfoldings on first need, and answers questions about expressions that refer to them."""

    def __init__(self, members: Callable[[bytes], Sequence[Expr]], primitive: Callable[[str], Convention]) -> None:
        """`members` gives none for a stored value."""
        self.members, self.primitive = members, primitive
        self._groups: dict[bytes, list[Unfolding]] = {b"": []}
        self._outlined: dict[int, Unfolding] = {}
        self._allocates: dict[Ref, bool] = {}
        self._is_large: dict[Ref, bool] = {}
        self._appends: dict[Ref, bool] = {}
        self._produces: dict[Ref, bool] = {}
        self._consumes: dict[tuple[Ref, int], bool] = {}

    def group(self, digest: bytes) -> list[Unfolding]:
        if digest not in self._groups:
            members = self.members(digest)
            functions = lift(members, digest)
            group = {}
            for number, code in enumerate(functions.codes):
                ref, code = Ref(digest, number), Lambda(code.parameters, decision_tree(code.body))
                is_hidden, is_anonymous = number >= len(members), number in functions.anonymous
                group[ref] = Unfolding(ref, code, is_hidden=is_hidden, is_anonymous=is_anonymous)
            for refs in components(group, lambda ref: group[ref].callees):
                cycle = frozenset(refs if len(refs) > 1 or refs[0] in group[refs[0]].callees else ())
                for ref in refs:
                    group[ref].cycle = cycle
            self._groups[digest] = list(group.values())
        return self._groups[digest]

    def get(self, expr: Expr) -> Unfolding | None:
        if not isinstance(expr, Ref):
            return None
        group = self.group(expr.digest)
        return group[expr.member] if expr.member < len(group) else None

    def outlined(self, unfolding: Unfolding, case: Case) -> Unfolding:
        """Make a function of one of an unfolding's cases, so that there is something to specialise."""
        if (key := id(case)) not in self._outlined:
            group = self._groups[unfolding.ref.digest]
            made = Unfolding(Ref(unfolding.ref.digest, len(group)), Lambda(tuple(core.free_variables(case)), case))
            made.cycle = unfolding.cycle | {made.ref}
            self._outlined[key] = made
            group.append(made)
        return self._outlined[key]

    # What an expression is

    def missing(self, expr: Expr) -> int | None:
        """For a known function with its arguments, if any, return how many more it takes."""
        function, given = (expr.function, len(expr.arguments)) if isinstance(expr, Apply) else (expr, 0)
        if isinstance(function, Prim):
            return self.primitive(function.name).arity - given
        unfolding = self.get(function)
        return len(unfolding.parameters) - given if unfolding and unfolding.parameters else None

    def is_closure(self, expr: Expr) -> bool:
        return (self.missing(expr) or 0) > 0

    def is_dictionary(self, expr: Expr) -> bool:
        """Whether it may be a class dictionary, which is safe to build again wherever it is used.

        Core has no types, so any constant record or record of functions counts, as does one built from those for free.
        """
        if isinstance(expr, Record):
            return expr.base is None and all([self.is_closure(value) for _, value in expr.fields])  # noqa: C419
        function, arguments = core.spine(expr)
        unfolding = self.get(function)
        if not unfolding or not isinstance(unfolding.body, Record) or unfolding.body.base is not None:
            return False
        if arguments and not self._only_allocates(unfolding):
            return False
        return len(arguments) == len(unfolding.parameters) and all([self.is_dictionary(each) for each in arguments])  # noqa: C419

    def _only_allocates(self, unfolding: Unfolding) -> bool:
        """Whether no part of its result takes work, which making that result twice would repeat."""
        if unfolding.ref not in self._allocates:
            self._allocates[unfolding.ref] = True
            for node in core.walk(unfolding.body):
                if isinstance(node, Apply) and not self.is_closure(node):
                    callee = self.get(node.function)
                    if not callee or self.missing(node) or not self._only_allocates(callee):
                        self._allocates[unfolding.ref] = False
                elif len(core.tails(node)) > 1 or isinstance(node, Case):
                    self._allocates[unfolding.ref] = False
        return self._allocates[unfolding.ref]

    def is_better_called(self, unfolding: Unfolding, arguments: Sequence[Expr]) -> bool:
        """With no known argument, inlining the entry to a large body of code would only compile all of it again."""
        if unfolding.is_hidden or not self._reaches_much_code(unfolding):
            return False
        kinds = self.is_closure, self.is_dictionary, self.is_producer
        return True not in [is_known(each) for each in arguments for is_known in kinds]

    def _reaches_much_code(self, unfolding: Unfolding) -> bool:
        if unfolding.ref not in self._is_large:
            reached, size = [unfolding], 0
            for each in reached:
                if (size := size + each.size) > _MOST_REACHED:
                    break
                reached += [found for ref in each.refs if (found := self.get(ref)) and found not in reached]
            self._is_large[unfolding.ref] = size > _MOST_REACHED
        return self._is_large[unfolding.ref]

    def is_producer(self, expr: Expr) -> bool:
        """Whether it is a call that makes a list cell by cell, perhaps behind some cells that are already made."""
        if core.is_cons(expr):
            expr = rest.fields[1] if core.is_cons(rest := expr.fields[1]) else rest
        if not isinstance(expr, Apply) or not (unfolding := self.get(expr.function)):
            return False
        is_called = len(expr.arguments) == len(unfolding.parameters) and not self.accumulates(unfolding, expr.arguments)
        return is_called and self.produces(unfolding) and not self.is_better_called(unfolding, expr.arguments)

    def accumulates(self, callee: Unfolding, arguments: Sequence[Expr]) -> bool:
        """Whether a call appends to the result of a function that appends to its own. See `appending.py`."""
        if len(arguments) != 2 or not callee.is_append or not isinstance(front := arguments[0], Apply):
            return False
        if not (inner := self.get(front.function)) or not inner.cycle or self.missing(front):
            return False
        if inner.ref not in self._appends:
            nodes = list(core.walk(inner.body))
            bound = {Var(name): value for node in nodes if isinstance(node, core.Let) for name, value in node.bindings}
            calls = [node for node in nodes if isinstance(node, Apply) and node.arguments]
            fronts = [call.arguments[0] for call in calls if (each := self.get(call.function)) and each.is_append]
            makers = [core.spine(bound.get(each, each) if isinstance(each, Var) else each)[0] for each in fronts]
            self._appends[inner.ref] = any(isinstance(each, Ref) and each in inner.cycle for each in makers)
        return self._appends[inner.ref]

    def produces(self, unfolding: Unfolding) -> bool:
        """One that passes its own result to another function, as quicksort does, would unfold without end."""
        if unfolding.ref not in self._produces:
            self._produces[unfolding.ref] = False
            cycle = [each for ref in unfolding.cycle - {unfolding.ref} if (each := self.get(ref))]
            results = [leaf for each in [unfolding, *cycle] for leaf in core.leaves(each.body)]
            has_cells = bool(unfolding.cycle) and any(core.is_cons(leaf) for leaf in results)
            calls = [leaf for leaf in results if isinstance(leaf, Apply)]
            nested = [core.spine(argument)[0] for leaf in calls for argument in leaf.arguments]
            if not any(isinstance(each, Ref) and each in unfolding.cycle for each in nested):
                self._produces[unfolding.ref] = has_cells or any([self.is_producer(each) for each in calls])  # noqa: C419
        return self._produces[unfolding.ref]

    def consumes(self, unfolding: Unfolding, position: int) -> bool:
        """Whether a parameter is a list that is walked once and not kept. A wrong yes only grows the code."""
        key = unfolding.ref, position
        if key not in self._consumes:
            self._consumes[key] = True
            self._consumes[key] = self._is_walked(unfolding, unfolding.parameters[position])
        return self._consumes[key]

    def _is_walked(self, unfolding: Unfolding, name: str) -> bool:
        variable = Var(name)
        walks = core.leaves(unfolding.body).count(variable) if self.produces(unfolding) else 0  # As `++` passes on.
        for node in unfolding.consumers.get(name, ()):
            if isinstance(node, Case) and is_on_list(node):
                tails = [branch.fields[1] for branch in node.branches if branch.fields]
                walks += not tails or tails[0] not in unfolding.mentions or self._is_walked(unfolding, tails[0])
            elif isinstance(node, Apply) and (callee := self.get(node.function)):
                position = node.arguments.index(variable)
                is_called = callee.is_anonymous or len(callee.parameters) <= len(node.arguments)  # Or soon will be.
                walks += is_called and position < len(callee.parameters) and self.consumes(callee, position)
        return 0 < walks == unfolding.mentions[name] and unfolding.is_used_once(name)
