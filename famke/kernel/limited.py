"""What the kernel lets a caller with limited rights ask for, and how much of the machine its processes may use.

A request that is not named here is refused. Those that are act only on what has the caller's `owner`.
"""

import re
import time

from famke.config.settings import KeyLimits
from famke.errors import FamkeError
from famke.wire import protocol
from famke.wire.protocol import HOST, Caller, Message
from famke.worker import process_tree

_ABOUT_ITS_OWN = (
    protocol.Spawn,
    protocol.Monitor,
    protocol.Kill,
    protocol.GetStatus,
    protocol.ListJobs,
    protocol.ReadJob,
    protocol.Create,
    protocol.Attach,
    protocol.Locate,
    protocol.Publish,
    protocol.Connect,
)


def refusal(caller: Caller, action: str) -> FamkeError:
    return FamkeError(f"The key {caller.name} may not {action} on {HOST}: that takes a key with all rights")


def missing(caller: Caller, text: str) -> FamkeError:
    """A limited caller is told the same whether the thing is another's, or is not there."""
    if caller.owner:
        text += f" that belongs to the key {caller.name}; to reach another's takes a key with all rights"
    return FamkeError(text)


def check(caller: Caller, request: Message) -> None:
    if not isinstance(request, _ABOUT_ITS_OWN):
        raise refusal(caller, f"send the request {type(request).__name__}")
    if isinstance(request, protocol.Spawn):
        if request.user is not None:
            raise refusal(caller, f"act as the user {request.user}")
        if not re.fullmatch("[0-9a-f]{12}", request.serial):  # Or it could pass for the name of another's job.
            raise refusal(caller, "choose a serial other than 12 hexadecimal digits")


def excess(caller: Caller, amount: str, setting: str) -> str:
    return f"The key {caller.name} is over its limit of {amount} on {HOST}; {setting} sets that limit there"


def overrun(caller: Caller, limits: KeyLimits, pid: int, since: float) -> str | None:
    """Return why a process must be ended, if it must."""
    if time.monotonic() - since > limits.seconds:
        return excess(caller, f"{limits.seconds:g} s of time", "FAMKE_KEY_SECONDS")
    if pid and process_tree.uses_more_than(pid, limits.memory_bytes):
        return excess(caller, f"{limits.memory_bytes // 10**6} MB of memory", "FAMKE_KEY_MEMORY_MB")
    return None
