"""What a line that Ctrl-Z moves does about the processes of earlier lines.

They stay the shell's, yet the line may wait for them. So the shell posts their results as they come.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from esther.commands.jobs.subshells import encoded
from esther.commands.jobs.table import Jobs
from esther.effects import dynamic_io
from esther.effects.context import Context
from esther.remote.hosts.messages import Kind, Message
from esther.runtime.failures import CATCHABLE, as_dynamic
from esther.system import limits
from store.model.values import Raised, failure

if TYPE_CHECKING:
    from esther.remote.hosts.network import Network

_VALUE, _EXCEPTION = b"v", b"x"
_PAUSE_SECONDS = 0.05


def post_endings(context: Context, network: Network) -> None:
    """In the shell, from now on."""
    endings, running = Jobs.of(context).endings, set(network.spawned)

    def post() -> None:
        for process in [] if network.is_busy else list(running):
            with limits.room(), suppress(Raised):
                network.note_if_ended(process)
                if process in network.endings:
                    endings.post(process, _encoded(context, network.endings[process]))
                    running.remove(process)

    endings.sources.append(post)


def _encoded(context: Context, ending: Message | Raised) -> bytes:
    try:
        return (_EXCEPTION if isinstance(ending, Raised) else _VALUE) + encoded(context, ending.dynamic)
    except CATCHABLE as error:
        return _EXCEPTION + encoded(context, as_dynamic(error))


def posted_ending(context: Context, process: str) -> Message | Raised:
    """In the copy."""
    endings = Jobs.of(context).endings
    while True:
        is_abandoned = endings.is_abandoned
        if isinstance(posted := endings.find(process), bytes):
            dynamic = dynamic_io.from_bytes(context.linker, f"The result of {process}", posted[1:], trusted=True)
            return Raised(dynamic) if posted[:1] == _EXCEPTION else Message(Kind.VALUE, dynamic.scheme, dynamic.value)
        if is_abandoned:
            return failure("host", f"The process {process} has ended with the shell that spawned it")
        endings.ask()
        context.waiter.sleep(_PAUSE_SECONDS)
