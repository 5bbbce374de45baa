"""Running an action in another process, through Famke. The action and its outcome both travel as dynamics."""

from __future__ import annotations

from contextlib import suppress

from msgspec.structs import replace

from esther.lib import shipping
from esther.lib.context import Context, ShellState, reporting
from esther.runtime.failures import Exit
from esther.runtime.primitive import action, lazy
from esther.system import files
from famke.client import Client, FamkeError
from store import matching, types
from store.notation import quote
from store.types import Type
from store.values import Dynamic, Raised, Value, failure, force_fully

RUNNER = "esther.shell.remote:run"
RESULT, EXCEPTION = b"R", b"E"
"""A reply is one of these, and then a dynamic."""


@lazy(2)
@action
def on(context: Context, code: Type, host: str, remote: Value) -> Value:
    system, linker = context.system, context.linker
    if system.is_simulated:
        return _pretended(context, host, remote)
    request = Dynamic(remote, matching.close(types.applied(types.IO, code), generalise=False))
    with reporting("find", "."):
        directory = system.working_directory()
    try:
        reply = Client(context.home, RUNNER).run(
            host,
            b"".join(shipping.to_chunks(linker, request)),
            cwd=directory,
            env=system.environment(),
            output=lambda descriptor, data: files.write_all(system, descriptor, data),
        )
    except FamkeError as error:
        raise failure("host", str(error)[:1].upper() + str(error)[1:]) from None
    outcome = shipping.from_bytes(linker, f"The reply of {host}", reply[1:], trusted=True)
    if reply[:1] == EXCEPTION:
        raise Raised(outcome)
    return shipping.unpacked(linker.pool, outcome, code, f"The result from {host}")


def _pretended(context: Context, host: str, remote: Value) -> Value:
    """No process is started. The action runs here instead, in the same simulation, so its effects are reported."""
    if host != "localhost":
        raise failure("host", f"Unknown host {quote(host)}")
    system = context.system
    system.report(f"start a process on {host} (its action is simulated here)")
    with reporting("find", "."):
        directory, environment = system.working_directory(), dict(system.environment())
    try:
        result = replace(context, shell=ShellState()).complete(remote)
        force_fully(result)
    except Exit as leaving:
        raise exited(leaving) from None
    finally:
        with suppress(OSError):
            system.change_directory(directory)
        system.environment().clear()
        system.environment().update(environment)
    return result


def exited(leaving: Exit) -> Raised:
    return failure("host", f"The process exited with status {leaving.status} before it gave a result")
