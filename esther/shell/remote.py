"""What a Famke process runs: an action arrives as a dynamic, and its outcome goes back as one."""

from __future__ import annotations

from esther.lib import shipping
from esther.lib.primitives.hosts import EXCEPTION, RESULT, exited
from esther.runtime import limits
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic
from esther.shell.workspace import Workspace
from esther.system.real import RealSystem
from store import types, values
from store.errors import Unreadable
from store.types import Scheme
from store.values import Dynamic


def run(request: bytes, home: str) -> bytes:
    workspace = Workspace(home, RealSystem())
    with limits.room(workspace.context.waiter.flush):
        try:
            return b"".join([RESULT, *shipping.to_chunks(workspace.linker, _outcome(workspace, request))])
        except CATCHABLE as error:
            exception = as_dynamic(error)
        except Exit as leaving:
            exception = exited(leaving).dynamic
        try:
            return b"".join([EXCEPTION, *shipping.to_chunks(workspace.linker, exception)])
        except CATCHABLE as error:
            return b"".join([EXCEPTION, *shipping.to_chunks(workspace.linker, as_dynamic(error))])


def _outcome(workspace: Workspace, request: bytes) -> Dynamic:
    action = shipping.from_bytes(workspace.linker, "The request", request, trusted=True)
    result_type = types.arguments_of(types.IO, action.scheme.body)
    if not result_type:
        raise Unreadable("The request is not an action")
    result = workspace.context.complete(action.value)
    values.force_fully(result)
    return Dynamic(result, Scheme(action.scheme.count, result_type[0]))
