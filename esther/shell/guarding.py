"""Puts a Famke process under its caller's rights, and has it report to the host's record."""

from __future__ import annotations

import os
import sys
from contextlib import ExitStack, suppress
from typing import NoReturn

from esther.remote.hosts import calls
from esther.session.workspace import Workspace
from esther.stdlib.primitives.transfer import calls as transfer
from esther.system import files
from esther.system.guarded.policy import NEEDS_ALL_RIGHTS, Denied, Policy, shown
from esther.system.guarded.recording import RecordedSystem
from esther.system.guarded.system import LimitedSystem, private_folders
from esther.system.interface import PosixSystem
from famke.caller.peer import Parent
from famke.config import settings
from famke.config.rights import Rights
from famke.errors import FamkeError
from famke.wire.events import Kind
from store.model import types
from store.model.types import Scheme, Type

_RUNTIME_FOLDER = settings.runtime_folder()
"""Read in the fork server, as a limited caller's process has a clean environment."""
_ACTIONS = (calls.RUN, calls.SPAWN, calls.DETACH, calls.JOB)
_REFUSED = {
    calls.SHELL: "start a shell", calls.INPUT: "start a shell", calls.PART: "run a flow",
    calls.TERMINAL: "use a terminal", calls.ON_TERMINAL: "use a terminal",
}  # fmt: skip


def record(workspace: Workspace, parent: Parent, stack: ExitStack) -> None:
    """A limited caller does nothing that the record cannot take."""

    def report(kind: Kind, text: str) -> None:
        try:
            parent.record(kind, text)
        except FamkeError as error:
            raise Denied(f"The key {parent.caller.name} may not go on: {error}") from None

    if parent.is_recorded:
        system = RecordedSystem(_posix(workspace), report, reports_first=parent.caller.rights is not None)
        workspace.use(system)
        stack.callback(system.finish)


def limit(workspace: Workspace, parent: Parent) -> None:
    """Call this before anything of the caller's is decoded."""
    if (rights := parent.caller.rights) is None:
        return
    private = private_folders(workspace.context.home, _RUNTIME_FOLDER)
    policy = Policy(parent.caller.name, rights, private, parent.record)

    def refuse(what: str) -> NoReturn:
        subject, line_end, advice = what.partition("\n")
        raise policy.denied(f"run {subject}", NEEDS_ALL_RIGHTS + line_end + advice)

    workspace.use(LimitedSystem(_posix(workspace), policy))
    workspace.linker.refuse_unproved = refuse


def check_type(workspace: Workspace, scheme: Scheme) -> None:
    """A request has been verified against the type that it claims. That must be the type of a request."""
    if isinstance(policy := workspace.system.guard, Policy):
        tasks = types.spine(scheme.body)[1][2:3]
        if not tasks or scheme.body != calls.request_type(tasks[0]).body:
            raise policy.denied("send a request of this type")


def check_mode(workspace: Workspace, mode: str, task: Type) -> None:
    """A mode that is not named here is refused."""
    if isinstance(policy := workspace.system.guard, Policy):
        policy.host = shown(workspace.context.shell.host or policy.host)
        is_action = mode in _ACTIONS and types.arguments_of(types.IO, task)
        if not (is_action or mode == calls.STAGE or (mode == calls.TRANSFER and task == transfer.TASK)):
            raise policy.denied(_REFUSED.get(mode, "send a request of this type"))


def rehearse(below: PosixSystem) -> None:
    """Check a file and a program. Each process then inherits what Python compiles and tunes on first use."""
    rights = Rights(read=(os.path.dirname(os.path.realpath(__file__)),), run=(sys.executable,))
    policy = Policy("", rights, private_folders(os.devnull, _RUNTIME_FOLDER), lambda *_: None)
    system = LimitedSystem(RecordedSystem(below, lambda *_: None), policy)
    with suppress(OSError, Denied):
        system.files.close(system.files.open(__file__, os.O_RDONLY))
        system.files.access(sys.executable, os.X_OK)
        files.require_program(system, sys.executable)


def _posix(workspace: Workspace) -> PosixSystem:
    assert isinstance(workspace.system, PosixSystem)
    return workspace.system
