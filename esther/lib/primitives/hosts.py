"""Running an action in another process, through Famke. The action and its outcome both travel as dynamics."""

from __future__ import annotations

from esther.lib import shipping
from esther.lib.context import Context, reporting
from esther.runtime.primitive import action, lazy
from esther.system import files
from famke.client import Client, FamkeError
from store import matching, types
from store.types import Type
from store.values import Dynamic, Raised, Value, failure

RUNNER = "esther.shell.remote:run"
RESULT, EXCEPTION = b"R", b"E"
"""A reply is one of these, and then a dynamic."""


@lazy(2)
@action
def on(context: Context, code: Type, host: str, remote: Value) -> Value:
    system, linker = context.system, context.linker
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
