"""Carries out a plan: runs its code, and shows, binds or saves the result."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import assert_never

from esther.compiler.codegen.linker import Linker
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.syntax import tree
from esther.runtime.show import PREVIEW, show
from esther.session import actions
from esther.session.check import check_parts
from esther.session.plan import Background, Bind, Declare, Evaluate, Plan, Save, ShowPage
from esther.session.state import CommandFailed, SessionState
from esther.system import files
from esther.system.interface import STDERR
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Ref
from store.errors import Damaged
from store.model import types, values
from store.model.notation import show_scheme
from store.model.types import Scheme
from store.model.values import Closure, Dynamic, Value


def run(plan: Plan, session: SessionState) -> None:
    warn(plan.warnings, session)
    match plan:
        case Declare():
            _declare(plan, session)
        case Evaluate() if plan.code.scheme.body == types.COMMAND:
            _run_command(plan, session)
        case Evaluate():
            with session.suspendable(plan.expr.span.text):
                _evaluate(plan, session)
        case ShowPage():
            _show_page(plan, session)
        case Bind():
            _bind(plan, session)
        case Save():
            _save(plan, session)
        case Background():
            from esther.session import background

            background.start(plan, session, run)
        case _:
            assert_never(plan)


def warn(warnings: Sequence[Problem], session: SessionState) -> None:
    if warnings:
        from esther.compiler.diagnostics.render import render_warnings

        files.write_text(session.workspace.system, STDERR, render_warnings(warnings))


def _evaluate(plan: Evaluate, session: SessionState) -> None:
    context, value, scheme = session.workspace.context, session.link(plan.code), plan.code.scheme
    if (result := actions.result_type(scheme.body)) is not None:
        value = actions.start((value, value := None)[0], scheme, context)
        scheme = Scheme(scheme.count, result)
    kept = [value] if plan.is_kept else []  # Dropped if it turns out too long to keep.
    failed: list[None] = []
    value = _noting_failures(value, scheme, failed)
    if result in (types.INT, types.REAL, types.BOOL, types.STRING) and context.sources:
        values.evaluated(value)  # It can read no more, so the effects that are left come before it is shown.
        context.drain_unread()
    if result == types.UNIT:
        values.evaluated(value)
    elif isinstance(plan.expr, tree.Name) and not actions.is_evaluated(scheme.body):
        session.display.function(plan.expr.text, value, scheme)
    else:
        session.display.result((value, value := None)[0], scheme, typed=not plan.is_start, on_long=kept.clear)
    context.drain_unread()
    context.stop_sources()
    if plan.is_kept and result is None:
        session.names.note_expression(plan.code, kept[0] if kept else session.linker.unshared(plan.code.ref))
    elif plan.is_kept and result != types.UNIT:
        session.names.note_result((scheme, kept[0]) if kept else None)
    if failed:
        raise CommandFailed(1, "")


def _noting_failures(value: Value, scheme: Scheme, failed: list[None]) -> Value:
    """A list of hosts' results adds to `failed` for each `Err` that is shown."""
    if not types.arguments_of(types.LIST, scheme.body):
        return value
    from esther.remote.hosts import outcomes

    return outcomes.noting_failures(value, scheme.body, lambda: failed.append(None))


def _show_page(plan: ShowPage, session: SessionState) -> None:
    """A page of the manual is for reading: it has no quotes or type, and `it` stays."""
    from esther.stdlib.manual import printable

    page = actions.run(session.link(plan.code), plan.code.scheme, session.workspace.context)
    session.display.line(printable(values.evaluated(page)))


def _run_command(plan: Evaluate, session: SessionState) -> None:
    """A line that is a command has that command's status. A bare one has said for itself what went wrong."""
    from esther.commands import modes

    context, cells = session.workspace.context, [session.link(plan.code)]

    may_be_job = context.shell.is_interactive and context.system.processes.run_apart(lambda: True, lambda: False)
    with session.suspendable(plan.expr.span.text):
        outcome = modes.run(context, cells.pop(), may_be_job=may_be_job)
    if outcome.status:
        is_bare = isinstance(plan.expr, tree.Command) and plan.expr.is_bare
        is_quiet = is_bare and not (outcome.is_refused or outcome.was_killed)
        raise CommandFailed(outcome.status, "" if is_quiet else "\n".join(outcome.faults))


def _bind(plan: Bind, session: SessionState) -> None:
    """Code refers to a value by its hash, so a pattern's variables can be defined only once there is a result."""
    context, pattern = session.workspace.context, plan.statement.pattern
    with session.suspendable(plan.statement.span.text):
        value = actions.run(session.link(plan.code), plan.code.scheme, context)
        value = values.evaluated(value) if isinstance(pattern, tree.Name) else value
    with context.unchecked.copying():
        result = session.names.entry_of(actions.outcome(plan.code.scheme), value)
    if isinstance(pattern, tree.Name):
        _declare(Declare({pattern.text: result}, signatures=session.signatures, is_saved=False), session)
    else:
        run(check_parts(plan.statement, result, session.scope()), session)


def _save(plan: Save, session: SessionState) -> None:
    context, linker = session.workspace.context, session.linker
    target, span = plan.statement.target, plan.statement.span
    value, scheme = session.link(plan.code), plan.code.scheme
    with session.suspendable(span.text):
        if (result := actions.result_scheme(scheme)) is not None:
            value, scheme = actions.run(value, scheme, context), result
            values.force_fully(value)
        show(value, PREVIEW)  # What is shown is evaluated first, so that a failure saves nothing.
    if isinstance(target, tree.Literal):
        from esther.effects.dynamic_io import write_dynamic

        write_dynamic(context, target.value, Dynamic(value, scheme))
    else:
        ref = _stored(value, scheme, linker)
        entry = Entry(ValueName(scheme, ref), span.comment_above(), span.text, plan.statement.fixity)
        _publish({target.text: entry}, session)
    failed: list[None] = []
    session.display.result(_noting_failures(value, scheme, failed), scheme, limit=PREVIEW)
    session.names.note_result((scheme, value))
    if failed:
        raise CommandFailed(1, "")


def _stored(value: Value, scheme: Scheme, linker: Linker) -> Ref:
    """A function that holds nothing is saved as its code, unless that has a more general type."""
    if type(node := values.evaluated(value)) is Closure and not node.held:
        with suppress(Damaged):
            linker.verifier.claim("", ref := linker.describe(node)[0], scheme)
            return ref
    return linker.freeze(value, scheme)


def _publish(declared: Mapping[str, Entry], session: SessionState, announce: Callable[[], None] = lambda: None) -> None:
    from esther.session.saving.publish import publish

    publish(declared, session, announce=announce)
    session.imported = [each.hiding(declared) for each in session.imported]


def _declare(plan: Declare, session: SessionState) -> None:
    from esther.compiler.resolve.imports import superseding

    session.imported, session.signatures = superseding(plan.imported, session.imported), plan.signatures
    if plan.is_saved:
        _publish(plan.names, session, lambda: _show_types(plan.names, session))
    else:
        session.names.entries |= plan.names
        _show_types(plan.names, session)


def _show_types(declared: Mapping[str, Entry], session: SessionState) -> None:
    for key, entry in declared.items():
        if isinstance(entry.meaning, ValueName):
            session.display.line(f"{key} :: {show_scheme(entry.meaning.scheme)}")
