"""Typed lines that end in `&`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from esther.commands import modes
from esther.commands.jobs import results
from esther.commands.jobs.subshells import Report, Subshell, encoded
from esther.commands.jobs.table import Jobs
from esther.commands.outcomes import Outcome
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.syntax import tree
from esther.session import actions
from store.encoding.entries import ValueName
from store.model import types, values
from store.model.notation import show_scheme
from store.model.types import Scheme
from store.model.values import Dynamic, Value

if TYPE_CHECKING:
    from esther.session.session import Session


def start(session: Session, line: tree.Background) -> None:
    """Check the line here, and run it in a subshell. Its `Process` gets the line's name, or else the job's."""
    context, work = session.workspace.context, line.work
    name = None
    if isinstance(work, tree.Bind):
        if not isinstance(work.pattern, tree.Name):
            raise Problem("job-needs-name", work.pattern.span, Note("match-awaited"))
        name = work.pattern.text
    expr = work.action if isinstance(work, tree.Bind) else work.expr if isinstance(work, tree.Save) else work
    meaning = session.compile(expr, session.layers(), lambda _: True)
    is_shown = name is None and meaning.scheme.body == types.COMMAND
    result = types.UNIT if is_shown or isinstance(work, tree.Save) else actions.result_type(meaning.scheme.body)
    scheme = Scheme(meaning.scheme.count, meaning.scheme.body if result is None else result)

    def task() -> Report:
        value: Value = values.UNIT
        if isinstance(work, tree.Save):
            session.save(work)
        elif not is_shown:
            value = computed()
        elif (outcome := modes.run(context, session.linker.unshared(session.workspace.to_run(meaning)))).status:
            return Report(outcome)
        values.force_fully(value)
        return Report(value=encoded(context, Dynamic(value, scheme)))

    def computed() -> Value:
        ref = session.workspace.to_run(meaning)
        if result is None:
            return session.linker.unshared(ref)
        return actions.run(session.linker.unshared(ref), meaning.scheme, context)

    jobs, subshell = Jobs.of(context), Subshell(context, work.span.text)
    job, is_named = subshell.job, name is None and scheme.body != types.UNIT
    subshell.start(task, is_heard=name is not None or is_named)
    jobs.add(job, lambda number: not (is_named and any(f"job{number}" in layer for layer in session.layers())))
    jobs.started(job, context.shell.variables)
    process = Scheme(scheme.count, types.App(_process_type(session), scheme.body))
    value = results.process_of(context, job, subshell.result)
    session.names.note_result((process, value))
    if name := f"job{job.number}" if is_named else name:
        session.names.bind(name, process, value)
        session.display.line(f"{name} :: {show_scheme(process)}")
        job.hint = f"wait {name}"

    def conclude(_: Sequence[int]) -> Outcome:
        """`fg` and `wait %1` show the result, as the line would have."""
        if scheme.body != types.UNIT and isinstance(ended := subshell.result(), Dynamic):
            session.display.result(ended.value, scheme)
            session.names.note_result((scheme, ended.value))
        return subshell.report.outcome

    job.conclude = conclude


def _process_type(session: Session) -> types.Type:
    """The library's own `Process`, whatever the user has called so."""
    entry = session.workspace.library.get("cancel")
    assert entry is not None and isinstance(entry.meaning, ValueName)
    return types.spine(types.signature(entry.meaning.scheme.body)[0][0])[0]
