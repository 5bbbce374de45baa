"""Typed lines that end in `&`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from esther.commands import modes
from esther.commands.jobs import results
from esther.commands.jobs.subshells import Report, Subshell, encoded
from esther.commands.jobs.table import Jobs
from esther.commands.outcomes import Outcome
from esther.runtime.library_types import PROCESS
from esther.session import actions
from esther.session.plan import Background, Evaluate, Plan, Save
from esther.session.state import SessionState
from store.model import types, values
from store.model.notation import show_scheme
from store.model.types import Scheme
from store.model.values import Dynamic, Value


def start(plan: Background, session: SessionState, run: Callable[[Plan, SessionState], None]) -> None:
    """Run the work in a subshell. Its `Process` gets the name that the line binds, or else the job's."""
    context, work, code, name = session.workspace.context, plan.work, plan.work.code, plan.name
    is_shown = isinstance(work, Evaluate) and name is None and code.scheme.body == types.COMMAND
    scheme = Scheme(0, types.UNIT) if is_shown or isinstance(work, Save) else actions.outcome(code.scheme)

    def task() -> Report:
        value: Value = values.UNIT
        if isinstance(work, Save):
            run(work, session)
        elif not is_shown:
            is_action = actions.result_type(code.scheme.body) is not None
            value = actions.run(session.link(code), code.scheme, context) if is_action else session.link(code)
        elif (outcome := modes.run(context, session.link(code))).status:
            return Report(outcome)
        values.force_fully(value)
        return Report(value=encoded(context, Dynamic(value, scheme)))

    jobs, subshell = Jobs.of(context), Subshell(context, plan.text)
    job, is_named = subshell.job, name is None and scheme.body != types.UNIT
    subshell.start(task, is_awaited=name is not None or is_named)
    jobs.add(job, lambda number: not (is_named and any(f"job{number}" in layer for layer in session.layers())))
    jobs.started(job)
    context.shell.last_background = job.last_process
    process = Scheme(scheme.count, types.App(PROCESS, scheme.body))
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
