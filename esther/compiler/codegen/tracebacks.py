"""Turns the lines of generated Python that a failure passed into sites of stored code.

Each line has the stack of calls that were inlined into it. A frame is the caller of the one inside it unless a thunk
was forced between them: that may have been made anywhere. So the result is several chains, each of them certain.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile, takewhile

import msgspec
from msgspec import Struct

from esther.compiler.codegen.linker import Linked, Linker
from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.tree import CopyCall, CopyStart, Site, Stack
from store.model.values import Trace

ANYWHERE = -1
"""The number of a site of which only the code is known."""
_MOST_CHAINS = 200
"""So many are sent to another process."""


class Chain(Struct, forbid_unknown_fields=True):
    """Sites, each called by the next. If it `was_forced`, the next chain only needed its value; else that called it."""

    sites: list[Site]
    was_forced: bool


class _End(Struct, frozen=True):
    was_forced: bool


_Step = tuple[Site | CopyStart | CopyCall | _End, Program | None]
"""A part of a stack, and the program in which its copies are numbered."""


def packed(trace: Trace | None, linker: Linker) -> str:
    """Return a trace as text for another process, where `Trace.received` takes it."""
    return msgspec.json.encode(chains(trace, linker)[:_MOST_CHAINS]).decode() if trace else ""


def chains(trace: Trace, linker: Linker) -> list[Chain]:
    """Return the chains, the innermost first. The first has no sites if the failure was in none of this code."""
    pending, found = list(_steps(trace, linker))[::-1], [Chain([], was_forced=False)]
    while pending:
        step, program = pending.pop()
        match step:
            case Site():
                found[-1].sites.append(step)
            case CopyCall(_, stacks):
                pending += [(each, program) for each in reversed(stacks[0])]
            case CopyStart(copy, position):
                call, owner = pending[-1] if pending else (None, None)
                if isinstance(call, CopyCall) and call.copy == copy and owner is program:
                    pending[-1:] = [(each, program) for each in reversed(call.stacks[position])]
                else:
                    found[-1].sites += _only_callers(step, program.copy_calls if program else ())
                    pending.append((_End(was_forced=False), None))
            case _End(was_forced) if found[-1].sites or (was_forced and len(found) == 1):
                found[-1].was_forced = was_forced
                found.append(Chain([], was_forced=False))
            case _End(was_forced) if len(found) > 1:
                found[-2].was_forced |= was_forced
    return found


def _steps(trace: Trace, linker: Linker) -> Iterator[_Step]:
    """Where a recursion ran out of room is chance, so that starts at the first line that repeats."""
    frames = list(trace.frames)
    if trace.has_overflowed:
        frames = list(dropwhile(lambda frame: not trace.frames[frame], frames))
    for source, line, is_forcing in frames:
        if is_forcing:
            yield _End(was_forced=True), None
        if isinstance(source, str):
            yield from _received(source, linker)
        elif isinstance(source, Linked) and line > 1:
            yield from [(step, source.program) for step in source.program.stacks[line - 2]]


def _received(text: str, linker: Linker) -> Iterator[_Step]:
    """A closure travels as its own lifted code, whose sites only the process that lifted it can trace further."""
    lifted: dict[object, list[tuple[Program, int]]] = {}
    for linked in linker.linked.values():
        for unsealed, ref in linked.sealed.items():
            lifted.setdefault(ref, []).append((linked.program, unsealed.member))
    with suppress(msgspec.DecodeError):
        for chain in msgspec.json.decode(text, type=list[Chain])[:_MOST_CHAINS]:
            for site in chain.sites:
                yield from _before_lifting(site, lifted[site.code]) if site.code in lifted else [(site, None)]
            yield _End(chain.was_forced), None


def _before_lifting(site: Site, origins: Sequence[tuple[Program, int]]) -> Iterator[_Step]:
    """Code from several places may have one hash. Then only what their stacks share is known."""
    stacks = []
    for program, number in origins:
        nodes = enumerate(filter(core.is_site, core.walk(program.sources[number])))
        stacks += [core.stack_of(node) for at, node in nodes if at == site.number]
    for steps in zip(*stacks, strict=False):
        codes = {
            step.code if isinstance(step, Site) else program.digest
            for step, (program, _) in zip(steps, origins, strict=False)
        }
        if len(codes) == 1 and len(set(steps)) == 1:
            yield steps[0], origins[0][0]
        elif len(codes) == 1 and isinstance(steps[0], Site):
            yield Site(steps[0].code, ANYWHERE), None
        else:
            yield _End(was_forced=False), None
            return
    if len(set(map(len, stacks))) > 1:
        yield _End(was_forced=False), None


def _only_callers(start: CopyStart, calls: Sequence[CopyCall]) -> list[Site]:
    """Follow the calls of a copy outwards for as long as there is just one, apart from recursion."""
    callers: dict[int, list[CopyCall]] = {}
    for call in calls:
        callers.setdefault(call.copy, []).append(call)

    def ways(to: CopyStart) -> set[Stack]:
        return {call.stacks[to.position] for call in callers.get(to.copy, ())}

    def leads_out(stack: Stack, seen: set[int]) -> bool:
        if not stack or not isinstance(last := stack[-1], CopyStart) or last.copy not in callers:
            return True
        if last.copy in seen:
            return False
        seen.add(last.copy)
        return True in [leads_out(way, seen) for way in ways(last)]

    sites, passed, following = list[Site](), set[int](), [start]
    while following:
        passed.add(following[0].copy)
        if len(found := [way for way in ways(following[0]) if leads_out(way, set(passed))]) != 1:
            break
        sites += [step for step in takewhile(lambda step: isinstance(step, Site), found[0]) if isinstance(step, Site)]
        following = [step for step in found[0] if isinstance(step, CopyStart)]
    return sites
