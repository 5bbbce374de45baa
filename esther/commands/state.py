"""The one shell that lasts from command to command.

Commands can overlap, as when one is read as a stream while another runs for each line. So each works on a copy of the
kept shell, and commits its changes: at its end, and before a program that is not in a loop or function. The kept
shell is replaced and never changed, so a dry run can start from it too.

A `Command` may be saved, or a library's, and must mean the same whatever was typed before it. So the options that would
change it, IFS, and the output that `exec` has redirected, hold only for bare commands.

Exported variables are also the process's environment, which Esther's own functions read and set. A command takes
that in when it begins, and changes it when it commits.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from esther.commands.jobs.table import Jobs
from esther.commands.outcomes import Outcome
from esther.commands.shell import RunState, TypedShell
from esther.commands.view import STANDARD, View
from esther.effects.context import Context
from esther.posix import frames, options, startup, traps
from esther.posix.state import DEFAULT_IFS
from esther.posix.syntax import tree
from esther.system import paths
from esther.system.interface import STDIN

_UNFINISHED = (*frames.LOOPS, frames.Call, frames.Reading, frames.Unassign)
_ABSENT = object()


def kept(context: Context) -> TypedShell:
    if not isinstance(context.shell.sh, TypedShell):
        startup.set_up(shell := TypedShell(context))
        shell.dialect, shell.arguments = tree.ESTHER, list(context.shell.arguments)
        context.shell.sh = shell
    return context.shell.sh


@contextmanager
def opened(context: Context, *, is_bare: bool = True) -> Iterator[TypedShell]:
    """Give a shell for one command. Nothing that it changes lasts, unless it is `run`."""
    view = View(context, context.shell.view)
    try:
        shell = kept(context).copy_for(view.system)
        is_dry = context.system.processes.run_apart(lambda: False, lambda: True)
        shell.context, shell.view, shell.run_state = context, view, RunState(is_dry=is_dry, is_bare=is_bare)
        if not is_bare:
            shell.options -= options.OF_MEANING
            shell.restore("IFS", (DEFAULT_IFS, False, False, ""))
            view.files.take(STANDARD, View(context).files)
        shell.stack, shell.focus, shell.private, shell.calls, shell.blame = [], None, {}, 0, None
        shell.with_gaps, shell.kept_gaps = {}, {}
        shell.dialect, shell.line, shell.source = tree.ESTHER, 0, shell.name
        shell.status, shell.last_background = context.shell.status, context.shell.last_background
        shell.jobs, shell.history, shell.secrets = Jobs.of(context), context.shell.history, {}
        shell.take_environment(dict(context.system.processes.environment()))
        shell.hide(context.secret_variables)
        with suppress(OSError):
            if (now := paths.working_directory(shell.system, named := shell.variables.get("PWD", ""))) != named:
                shell.restore("PWD", (now, "PWD" in shell.exported, False, ""))
        for number, action in list(shell.traps.items()):
            traps.set_trap(shell, number, action)
        yield shell
    finally:
        view.close()


class _Transaction:
    """A command's changes. They are measured from the kept shell and the environment of its last commit."""

    def __init__(self, shell: TypedShell) -> None:
        self._shell, self._base, self._environment = shell, kept(shell.context), dict(shell.environment())
        self._last_background, self._hidden_options = shell.last_background, self._base.options - shell.options
        self._hidden = {name: (shell.save(name), self._base.save(name)) for name in ("IFS", *shell.secrets)}

    def publish(self) -> None:
        if self._shell.context.waiter.strand is None:
            self._shell.view.files.move_process()  # A program starts faster if it can inherit them.
        elif not any(isinstance(frame, _UNFINISHED) for frame in self._shell.stack):
            self.commit()

    def commit(self) -> None:
        shell, context, environment = self._shell, self._shell.context, dict(self._shell.environment())
        _merge(context.system.processes.environment(), self._environment, environment)
        snapshot, other = shell.copy_for(shell.system), kept(context)
        snapshot.run_state, snapshot.stack, snapshot.focus = RunState(), [], None
        snapshot.options |= self._hidden_options
        for name, (seen, hidden) in self._hidden.items():
            if snapshot.save(name) == seen:
                snapshot.restore(name, hidden)
        context.shell.sh = snapshot if other is self._base else _merged(other, self._base, snapshot)
        if shell.last_background != self._last_background:
            context.shell.last_background = shell.last_background
        self._base, self._environment, self._last_background = snapshot, environment, shell.last_background
        shell.view.files.move_process()


def run(shell: TypedShell, command: tree.Command, *, keeps_output: bool = False) -> Outcome:
    context, view, transaction = shell.context, shell.view, _Transaction(shell)
    before, shell.run_state.publish = _lasting(view), transaction.publish
    try:
        outcome = shell.execute(command)
        if shell.traps.get(traps.EXIT) and context.shell.host is not None:  # No later command would find it.
            outcome = shell.leave(outcome)
        context.shell.status = outcome.status
        if shell.run_state.has_reader:  # That gets the last lines before the changes, however the turns fell.
            context.waiter.pause([], 0.0)
        return outcome
    finally:
        transaction.commit()
        if _lasting(view) != before:
            _keep_view(context, view, (STDIN,) if keeps_output and shell.run_state.has_exec else STANDARD)
        if traps.EXIT in shell.traps:
            context.shell.on_exit = partial(_leave, context)


@contextmanager
def changing(context: Context) -> Iterator[TypedShell]:
    """Give a shell that runs no command, and keep what is done to it."""
    with opened(context) as shell:
        transaction = _Transaction(shell)
        yield shell
        transaction.commit()


def _lasting(view: View) -> object:
    return dict(view.files.table), dict(view.processes.limits)


def _keep_view(context: Context, view: View, passing: Collection[int]) -> None:
    """Keep the limits, and what `exec` has opened, but for the descriptors that were this command's own."""
    old, context.shell.view = context.shell.view, (new := View(context, view))
    new.files.take(passing, (old or View(context)).files)
    if old is not None:
        old.close()


def _leave(context: Context) -> None:
    with opened(context) as shell:
        if shell.traps.get(traps.EXIT):
            shell.leave(Outcome(shell.status))


def _merged(other: TypedShell, base: TypedShell, ours: TypedShell) -> TypedShell:
    """Return another command's result, with the changes that ours has made to their common base."""
    merged = copy.copy(other)
    for name, new in vars(ours).items():
        old, theirs = getattr(base, name, _ABSENT), getattr(other, name, _ABSENT)
        if isinstance(new, dict) and isinstance(old, dict) and isinstance(theirs, dict):
            _merge(theirs := dict(theirs), old, new)
        elif isinstance(new, set) and isinstance(old, set) and isinstance(theirs, set):
            theirs = theirs - (old - new) | (new - old)
        elif new != old:
            theirs = new
        setattr(merged, name, theirs)
    merged._environment = None
    return merged


def _merge(target: Any, old: dict[Any, Any], new: dict[Any, Any]) -> None:
    for key in old.keys() - new.keys():
        target.pop(key, None)
    target.update({key: value for key, value in new.items() if old.get(key, _ABSENT) != value})
