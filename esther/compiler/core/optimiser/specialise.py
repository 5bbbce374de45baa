"""Gives a call a copy of its function, made for what is known of its arguments.

A call's *shape* is the call with a hole for each unknown part. Known parts are instances, functions, and calls
that produce a list which the callee only walks. Extra arguments, such as an action's world, count too. Each
shape gets one copy, which takes the holes as its parameters. When a copy's body comes round to its own shape,
that is a loop with no dictionary, closure or list in it: specialisation and fusion are this one mechanism.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum

from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.optimiser.simplify import Simplifier
from esther.compiler.core.optimiser.templates import Template, Templates
from esther.compiler.core.tree import Apply, Construct, Expr, Lambda, Prim, Var
from store.encoding.objects import Ref
from store.model.values import UNIT

_FUEL, _FUEL_PER_NODE = 6000, 8
_DEEPEST_SHAPE = 12
_SMALL_STEP = 40
_Symbols = Counter[Ref | Prim | None]


class _Detail(IntEnum):
    """How much of its arguments a shape keeps."""

    NOTHING = 0
    INSTANCES = 1
    FUNCTIONS = 2
    LISTS = 3


def specialise(digest: bytes, templates: Templates) -> Program:
    """Return the group's members, and all the copies that they lead to."""
    members = [each for each in templates.group(digest) if not each.is_hidden]
    own_size = sum([each.size for each in templates.group(digest)])
    specialiser = _Specialiser(Simplifier(templates, _FUEL + _FUEL_PER_NODE * own_size), len(members))
    for number, member in enumerate(members):
        specialiser.member(number, member)
    for number, (shape, holes, history) in enumerate(specialiser.wanted, len(members)):
        specialiser.copy(number, shape, holes, history)
    _join_steps(specialiser.codes, len(members), specialiser.simplifier)
    return Program(digest, len(members), specialiser.codes)


class _Specialiser:
    def __init__(self, simplifier: Simplifier, members: int) -> None:
        self.simplifier, self.templates, self.members = simplifier, simplifier.templates, members
        self.codes: dict[int, Lambda] = {}
        self.copies: dict[Expr, Ref] = {}
        self.wanted: list[tuple[Apply, int, tuple[Apply, ...]]] = []
        self.history: tuple[Apply, ...] = ()
        """The shapes whose copies led to the one that is being made."""

    def member(self, number: int, template: Template) -> None:
        simplifier = self.simplifier
        simplifier.is_in_loop = bool(template.cycle)
        names = tuple([simplifier.fresh() for _ in template.parameters])
        self.codes[number] = Lambda(names, self.visit(simplifier.inline(template, [Var(name) for name in names])))

    def copy(self, number: int, shape: Apply, holes: int, history: tuple[Apply, ...]) -> None:
        simplifier, template = self.simplifier, self.templates.get(shape.function)
        assert template
        self.history = history
        simplifier.is_in_loop, simplifier.is_fusing = bool(template.cycle), True
        names = tuple([f"h{hole}" for hole in range(max(1, holes))])
        self.codes[number] = Lambda(names, self.visit(simplifier.unfold(shape)))

    def visit(self, expr: Expr) -> Expr:
        if isinstance(expr, Var):
            return expr
        function, arguments = core.spine(expr)
        template = self.templates.get(function)
        if not template or not template.parameters:
            return core.map_children(expr, self.visit)
        missing = max(0, len(template.parameters) - len(arguments))
        detail = _Detail.LISTS if not missing else _Detail.FUNCTIONS if template.is_hidden else _Detail.INSTANCES
        while True:
            holes: list[Expr] = []
            kept = self.shapes(template, arguments, detail, holes, _DEEPEST_SHAPE)
            is_plain = all(isinstance(each, Var) for each in kept)
            if not detail or (is_plain and len(arguments) <= len(template.parameters)):
                return self.plain(template, arguments)
            shape = Apply(function, (*kept, *[Var(f"h{len(holes) + at}") for at in range(missing)]))
            if shape in self.copies or (template.size <= self.simplifier.fuel and not self.grows(shape)):
                given = [self.visit(hole) for hole in holes] if holes or missing else [Construct(UNIT[0])]
                return core.apply(self.copy_for(shape, len(holes) + missing), given)
            detail = _Detail(detail - 1)

    def plain(self, template: Template, arguments: Sequence[Expr]) -> Expr:
        """A hidden function has no code outside the optimiser, so it is copied even for unknown arguments."""
        function, arity = template.ref, len(template.parameters)
        if template.is_hidden:
            function = self.copy_for(Apply(function, tuple([Var(f"h{at}") for at in range(arity)])), arity)
        return core.apply(function, [self.visit(argument) for argument in arguments])

    def copy_for(self, shape: Apply, holes: int) -> Ref:
        if shape not in self.copies:
            self.copies[shape] = unsealed(self.members + len(self.wanted))
            self.wanted.append((shape, holes, (*self.history[-_DEEPEST_SHAPE:], shape)))
            self.simplifier.fuel -= _SMALL_STEP
        return self.copies[shape]

    def grows(self, shape: Apply) -> bool:
        """Whether a shape only repeats the parts of one that led to it, as an accumulating parameter would."""
        earlier = [_symbols(each) for each in self.history if each.function == shape.function]
        own = _symbols(shape) if earlier else _Symbols()
        return any(each.keys() == own.keys() and each.total() < own.total() for each in earlier)

    def shapes(
        self, callee: Template | None, arguments: Sequence[Expr], detail: _Detail, holes: list[Expr], depth: int
    ) -> tuple[Expr, ...]:
        """Return the arguments with their unknown parts moved to `holes`."""
        templates, parameters, kept = self.templates, callee.parameters if callee else (), list[Expr]()
        for at, argument in enumerate(arguments):
            is_used = not callee or at >= len(parameters) or parameters[at] in callee.mentions
            if isinstance(argument, Var) or not depth or not is_used:
                kept.append(_hole(argument, holes))
            elif detail >= _Detail.INSTANCES and templates.is_dictionary(argument):
                kept.append(self.inside(argument, _Detail.FUNCTIONS, holes, depth - 1))
            elif detail >= _Detail.FUNCTIONS and templates.is_closure(argument):
                kept.append(self.inside(argument, _Detail.FUNCTIONS, holes, depth - 1))  # It may be called twice.
            elif detail == _Detail.LISTS and callee and at < len(parameters) and templates.is_producer(argument):
                is_fused = templates.consumes(callee, at)
                kept.append(self.inside(argument, detail, holes, depth - 1) if is_fused else _hole(argument, holes))
            else:
                kept.append(_hole(argument, holes))
        return tuple(kept)

    def inside(self, known: Expr, detail: _Detail, holes: list[Expr], depth: int) -> Expr:
        match known:
            case Apply(function, arguments):
                return Apply(function, self.shapes(self.templates.get(function), arguments, detail, holes, depth))
            case Construct(cell, (head, tail)):
                return Construct(cell, (_hole(head, holes), self.inside(tail, detail, holes, depth)))
        return core.map_children(known, lambda method: self.inside(method, detail, holes, depth))


def _hole(unknown: Expr, holes: list[Expr]) -> Var:
    holes.append(unknown)
    return Var(f"h{len(holes) - 1}")


def _symbols(shape: Expr) -> _Symbols:
    return Counter([node if isinstance(node, Ref | Prim) else None for node in core.walk(shape)])


def _join_steps(codes: dict[int, Lambda], members: int, simplifier: Simplifier) -> None:
    """One turn of a fused loop may be several copies that end by calling each other. Make them one."""
    simplifier.is_fusing = False
    callers: dict[int, Counter[int]] = {number: Counter() for number in codes}

    def note(caller: int, change: int) -> None:
        for node in core.walk(codes[caller].body):
            if isinstance(node, Ref) and not node.digest:
                callers[node.member][caller] += change

    for number in codes if len(codes) > members else ():
        note(number, 1)
    for number in range(len(codes) - 1, members - 1, -1):
        uses = +callers[number]
        tail_callers = [each for each in uses if any(_calls(leaf, number) for leaf in core.leaves(codes[each].body))]
        if number in uses or not tail_callers:
            continue
        step = Template(unsealed(number), codes[number])
        if step.size > (_SMALL_STEP * 10 if uses.total() == 1 else _SMALL_STEP) or step.size > simplifier.fuel:
            continue

        def joined(leaf: Expr, step: Template = step) -> Expr:
            arguments = core.spine(leaf)[1]
            if not _calls(leaf, step.ref.member) or len(arguments) != len(step.parameters):
                return leaf
            body = simplifier.inline(step, arguments)
            return leaf if _has_hidden(body, simplifier.templates) else body

        for caller in tail_callers:
            note(caller, -1)
            codes[caller] = Lambda(codes[caller].parameters, core.map_leaves(codes[caller].body, joined))
            note(caller, 1)
        if not callers[number].total():
            note(number, -1)


def _has_hidden(expr: Expr, templates: Templates) -> bool:
    """Inlining may bring a hidden function to light when it is too late to copy it."""
    return any((template := templates.get(node)) and template.is_hidden for node in core.walk(expr))


def _calls(expr: Expr, number: int) -> bool:
    return isinstance(expr, Apply) and expr.function == unsealed(number)
