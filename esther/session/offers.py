"""Finds a saved function for `call`, and fits the caller's types to it. A name is only a key, and is never parsed."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve.environment import Environment
from esther.effects import dynamic_io
from esther.remote.hosts.call_arguments import Call
from esther.runtime.library_types import MAYBE
from esther.session import actions
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, ValueName
from store.errors import StoreError
from store.model import types, values
from store.model.notation import TypePrinter, quote, show_scheme, show_type
from store.model.types import COMMAND, IO, LIST, Row, Scheme, Type, Var
from store.model.unify import unifies
from store.model.values import Dynamic, Raised, Thunk, Value, evaluated, failure
from store.names import filenames

_RUNNERS: dict[Type, str] = {types.applied(LIST, types.STRING): "linesOf", types.UNIT: "run"}
_LONGEST_NAME = 80


class Application(Struct):
    """A function with its arguments, not yet evaluated. It is taken out of `cells`, so that a list can stream."""

    cells: list[Value]
    action: Type | None
    """Its type, if it is to be run."""
    result: Type
    digest: bytes
    """That of the saved code."""


def shown(name: str) -> str:
    return f"`{quote(name[:_LONGEST_NAME])[1:-1]}{'...' * (len(name) > _LONGEST_NAME)}`"


def listed(workspace: Workspace, names: Iterable[str] | None) -> dict[str, Entry]:
    """Return those of the names that are saved and can be read, or with None, all that are."""
    with workspace.reading(layers := workspace.search_path()) as environment:
        if names is None:
            names = {key for layer in layers if not workspace.is_supplied(layer) for key in layer}
        found = {}
        for name in sorted(names):
            try:
                found[name] = _saved(workspace, environment, name)
            except StoreError:
                continue
        return {name: entry for name, entry in found.items() if entry}


def _saved(workspace: Workspace, environment: Environment, name: str) -> Entry | None:
    """The library's names and constructors are not the owner's functions."""
    meaning = environment.find(ValueName, name) if filenames.is_storable(name) else None
    if meaning is None or meaning.constructor:
        return None
    layer, entry = environment.found[name][0]
    return entry if workspace.saved_name(layer, name) else None


def applied(workspace: Workspace, call: Call, *, may_suggest: bool) -> Application:
    """Check a call against the saved type. Nothing runs."""
    with workspace.reading(workspace.search_path()) as environment:
        if entry := _saved(workspace, environment, call.name):
            workspace.fetch(environment, entry)
            assert isinstance(entry.meaning, ValueName)
            return _applied(workspace, environment, entry.meaning, call)
    note = may_suggest and did_you_mean(call.name[:_LONGEST_NAME], list(listed(workspace, None)))
    hint = f"did you mean `{note.facts['name']}`?" if note else "`famke offers HOST` lists what can be called"
    raise failure("host", f"No function {shown(call.name)} is saved\n{hint}")


def _applied(workspace: Workspace, environment: Environment, saved: ValueName, call: Call) -> Application:
    argument, given, wanted = _with_own_types(workspace, call, saved.scheme)
    whole = last = types.substitute(saved.scheme.body, [Var() for _ in range(saved.scheme.count)])
    parameters = []
    while not actions.is_evaluated(last):
        parameter, last = types.arguments_of(types.ARROW, last)
        parameters.append(parameter)
    taken = types.tuple_of(parameters) if len(parameters) > 1 else parameters[0] if parameters else types.UNIT
    head, parts = types.spine(last)
    if isinstance(head, Var) and len(parts) == 1:  # A function for any monad is called as an action.
        head.link = IO
    runner = _RUNNERS.get(wanted) if head == COMMAND else None
    result = wanted if runner else actions.result_type(last) or last
    is_action = actions.result_type(last) is not None
    if not (unifies(result, wanted) and unifies(taken, wider := _widened(given, taken))):
        raise _mismatch(workspace, call, saved.scheme, _hints(parameters, last, given))
    value = _converted(argument, given, wider)
    arguments = evaluated(value)[1:] if len(parameters) > 1 else (value,)
    code = _instantiated(workspace, environment, call, saved, whole) if saved.scheme.context else saved
    function = workspace.linker.unshared(code.ref)
    value = Thunk(values.applied, (function, arguments)) if parameters else function
    if runner:
        run = environment.standard_value(runner)
        workspace.fetch(environment, Entry(run))
        value, last = Thunk(values.applied, (workspace.linker.value(run.ref), (value,))), types.applied(IO, wanted)
    return Application([value], types.canonical(last) if is_action else None, wanted, saved.ref.digest)


def _with_own_types(workspace: Workspace, call: Call, saved: Scheme) -> tuple[Value, Type, Type]:
    """A type that is declared alike on both sides may still order its constructors by other numbers."""
    both = types.tuple_of([call.argument_type, types.applied(LIST, call.result_type)])
    pair = Dynamic(values.make_tuple(call.argument, values.NIL), Scheme(0, both))
    if (own := set(types.digests(saved.body))) and not own.issuperset(types.digests(both)):
        from esther.migration.rewriting import reordered

        pair = reordered(workspace.linker, pair, saved.body)
    given, results = types.spine(pair.scheme.body)[1]
    return evaluated(pair.value)[1], given, types.spine(results)[1][0]


def _instantiated(
    workspace: Workspace, environment: Environment, call: Call, saved: ValueName, type_: Type
) -> ValueName:
    """Let the checker find the dictionaries, by passing the function to an identity of the one type."""
    from esther.compiler.annotator.sealing import seal
    from esther.compiler.core import tree as core
    from esther.compiler.syntax import tree
    from esther.compiler.typecheck import units

    span, verifier = Span(Source(call.name), 0, len(call.name)), environment.verifier
    scheme = types.quantify(types.unknowns(type_), types.function([type_], type_))
    (identity,) = seal([core.Lambda(("x",), core.Var("x"))], [scheme], verifier)
    names = {"the identity": Entry(ValueName(scheme, identity)), "the function": Entry(saved)}
    environment.declared |= names
    try:
        expr = tree.Chain(span, tuple([tree.Name(span, key) for key in names]))
        checked = units.check_expression(expr, environment, lambda _: True)
    except Problem as problem:
        lacking = problem.headline.facts.get("constraint")
        cause = "the types do not decide its overloading"
        if isinstance(lacking, types.Constraint) and problem.headline.code == "no-instance":
            cause = f"the host has no instance {TypePrinter().constraint(lacking)}"
        raise _mismatch(workspace, call, saved.scheme, [cause, *_literal_hint(call.argument_type)]) from None
    code = ValueName(checked.scheme, seal([checked.code], [checked.scheme], verifier)[0])
    workspace.fetch(environment, Entry(code))
    return code


def _time(text: str) -> Value:
    from esther.formats import time_literals

    if (instant := time_literals.read(text)) is None:
        raise failure("argument", f"{shown(text)} in the argument is not a time\n{time_literals.fault(text)}")
    return instant


_WIDER: dict[tuple[Type, Type], Callable[[Value], Value]] = {
    (types.INT, types.REAL): float,
    (types.STRING, types.PATH): values.Path,
    (types.STRING, types.TIME): _time,
}


def _widened(given: Type, taken: Type) -> Type:
    """The caller's checker had no reason to read `1` as a Real or "a" as a Path or a Time, so that is done here."""
    given, taken = types.resolve(given), types.resolve(taken)
    if (given, taken) in _WIDER:
        return taken
    if isinstance(given, Row) and isinstance(taken, Row):
        fields = dict(taken.fields)
        return Row(tuple([(name, _widened(field, fields.get(name, field))) for name, field in given.fields]))
    (head, ours), (other, theirs) = types.spine(given), types.spine(taken)
    if head == other and len(ours) == len(theirs) and (head in (LIST, MAYBE) or types.is_tuple(head)):
        return types.applied(head, *map(_widened, ours, theirs))
    return given


def _converted(value: Value, given: Type, wider: Type) -> Value:
    if given == wider:
        return value
    value = evaluated(value)
    if isinstance(given, Row) and isinstance(wider, Row):
        pairs = zip(given.fields, wider.fields, strict=True)
        return value | {name: _converted(value[name], old, new) for (name, old), (_, new) in pairs}
    (head, old), new = types.spine(given), types.spine(wider)[1]
    if head == LIST:
        return values.make_list([_converted(item, old[0], new[0]) for item in values.elements(value)])
    if old:
        return (value[0], *map(_converted, value[1:], old, new))
    try:
        return _WIDER[given, wider](value)
    except OverflowError:
        raise failure("argument", "An Int in the argument is too large for a Real") from None


def _hints(parameters: list[Type], last: Type, given: Type) -> list[str]:
    hints = []
    if not parameters and given != types.UNIT:
        hints.append("it has no parameter, so its argument is UNIT")
    if len(parameters) > 1 and types.spine(given)[0] != types.tuple_con(len(parameters)):
        hints.append(f"its {len(parameters)} arguments go in one tuple")
    if types.resolve(last) == COMMAND:
        hints.append("a Command is run, as IO [String] or as IO UNIT")
    is_wide = {wide for _, wide in _WIDER} & set(types.leaves(*parameters))
    return hints + (_literal_hint(given) if is_wide - set(types.leaves(given)) else [])


def _literal_hint(given: Type) -> list[str]:
    has_literal = {types.INT, types.STRING} & set(types.leaves(given))
    return ['a literal can be given its type, as in (1 :: Real) or ("a" :: Path)'] if has_literal else []


def _mismatch(workspace: Workspace, call: Call, saved: Scheme, hints: list[str]) -> Raised:
    asked = types.function([call.argument_type], types.applied(IO, call.result_type))
    lines = [f"{shown(call.name)} has type {show_scheme(saved)}, but is called as {show_type(asked)}"]
    own = {leaf.name: leaf for leaf in types.leaves(saved.body) if isinstance(leaf, types.Con) and leaf.digest}
    for leaf in dict.fromkeys(types.leaves(asked)):
        if isinstance(leaf, types.Con) and leaf.name in own:
            difference = dynamic_io.disagreement(workspace.pool, Scheme(0, leaf), own[leaf.name], "")
            lines += (difference or "").splitlines()[1:]
    return failure("type", "\n".join([*lines, *hints]))
