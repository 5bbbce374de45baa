"""Chooses the instance for a constraint: the most specific one that matches, and of equals, the nearest."""

from __future__ import annotations

from enum import Enum

from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve.environment import Environment
from store.encoding.entries import Instance, instance_key
from store.model import types
from store.model.types import App, Bound, Constraint, Row, Type, Var


class NoMatch(Enum):
    NEVER = "no instance can ever match"
    NOT_YET = "it depends on a type that is not known yet"


def find_instance(environment: Environment, wanted: Constraint, span: Span) -> tuple[Instance, list[Type]] | NoMatch:
    """Return the instance and the types of its variables."""
    if isinstance(types.spine(wanted.types[0])[0], Var):
        return NoMatch.NOT_YET
    keys = dict.fromkeys([instance_key(wanted.klass, wanted.types[0]), instance_key(wanted.klass, Bound(0))])
    environment.mentions += [(span, key) for key in keys]
    best: tuple[Instance, list[Type]] | None = None
    for instance in [each for key in keys for each in environment.instances(key) if each.head.klass == wanted.klass]:
        found = _match_head(instance, wanted)
        if found is NoMatch.NOT_YET:
            return found
        if not isinstance(found, NoMatch) and (best is None or _is_narrower(instance, best[0])):
            best = instance, found
    return best or NoMatch.NEVER


def _is_narrower(instance: Instance, other: Instance) -> bool:
    is_special_case = isinstance(_match_head(other, instance.head), list)
    return is_special_case and not isinstance(_match_head(instance, other.head), list)


def _match_head(instance: Instance, wanted: Constraint) -> list[Type] | NoMatch:
    bound: dict[int, Type] = {}
    pending = list(zip(instance.head.types, wanted.types, strict=True))
    verdict = None
    while pending:
        pattern, type_ = pending.pop()
        match pattern, types.resolve(type_):
            case Bound(index), found:
                if types.canonical(bound.setdefault(index, found)) != types.canonical(found):
                    if not types.unknowns(bound[index], found):
                        return NoMatch.NEVER
                    verdict = NoMatch.NOT_YET
            case _, Var(choices=choices) if not choices or pattern in choices:
                verdict = NoMatch.NOT_YET
            case App(), App() as found:
                pending += (pattern.function, found.function), (pattern.argument, found.argument)
            case Row(fields, rest), Row() as found:
                ours, theirs = dict(fields), dict(found.fields)
                extra = tuple([field for field in found.fields if field[0] not in ours])
                pending += [(field, theirs[name]) for name, field in fields if name in theirs]
                if rest is None and extra:
                    return NoMatch.NEVER
                if ours.keys() - theirs.keys() or (rest is None and found.rest is not None):
                    if not isinstance(found.rest, Var):
                        return NoMatch.NEVER
                    verdict = NoMatch.NOT_YET
                elif rest is not None:
                    pending.append((rest, Row(extra, found.rest)))
            case _, found if found != pattern:
                return NoMatch.NEVER
    return verdict or [bound[index] for index in range(instance.count)]
