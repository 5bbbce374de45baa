"""The class `Array a e`. The array's type decides the element's, and where nothing else does, the reverse."""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.typecheck import rows
from esther.compiler.typecheck.state import Inference, Wanted
from store.encoding.entries import TypeName, instance_key, type_key
from store.model import types
from store.model.types import Var
from store.model.unify import unifies

_INNERMOST = 1 << 30
"""The level of a variable that may stand for a type of any scope."""


def improve(state: Inference, wanted: Wanted, others: Sequence[Wanted]) -> None:
    """Give the element the type that an instance, the context or another use has for this array."""
    klass, (array, element) = wanted.constraint.klass, wanted.constraint.types
    known = [given.constraint for given in wanted.givens] + [each.constraint for each in others]
    ours = [each.types for each in known if each.klass == klass]
    pairs = [pair for pair in ours if types.canonical(pair[0]) == types.canonical(array)]
    if isinstance(types.spine(array)[0], types.Con):
        instances = state.environment.instances(instance_key(klass, array))
        heads = [each.head.substitute([Var(_INNERMOST) for _ in range(each.count)]) for each in instances]
        pairs = [head.types for head in heads if head.klass == klass and unifies(head.types[0], array)][:1]
    if pairs and not unifies(pairs[0][1], element):
        raise Problem("array-element", wanted.span, expected=pairs[0][1], found=element)


def settle(state: Inference, wanted: Sequence[Wanted], level: int) -> bool:
    """Before a binding is generalised, decide what its elements tell of an array. Return whether any was decided.

    A type that follows from one outside the binding stays outside too, or each use would compute the array again.
    """
    is_decided = False
    for each in wanted:
        if not rows.is_built_in(state.environment, each.constraint.klass, rows.ARRAY):
            continue
        array, element = map(types.resolve, each.constraint.types)
        if not isinstance(head := types.spine(array)[0], Var):
            continue
        if head is not array:  # As under `fmap`, where it cannot be a String.
            is_decided |= unifies(head, _constructor(state))
        elif head.level <= level:
            for variable in types.unknowns(element):
                variable.level = min(variable.level, level)
        elif not isinstance(element, Var) or element.choices:
            is_text = element == types.CHAR or types.STRING in head.choices
            is_decided |= unifies(array, types.STRING if is_text else types.applied(_constructor(state), element))
        elif element.level <= level:
            head.level = level
    return is_decided


def _constructor(state: Inference) -> types.Type:
    entry = state.environment.standard(type_key(types.ARRAY_NAME))
    assert entry is not None and isinstance(entry.meaning, TypeName)
    return entry.meaning.body
