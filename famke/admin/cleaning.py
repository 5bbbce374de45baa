"""`famke host clean`: having the installer remove every copy that callers have sent to a host."""

import time
from contextlib import closing

from famke.config import hosts, inventory, settings
from famke.errors import FamkeError
from famke.transport.bootstrap import Bootstrap
from famke.transport.loop import Loop
from famke.transport.ssh import SshTransport
from famke.wire.protocol import HEARTBEAT_SECONDS, VERSION, Hello


class _Cleaning(Bootstrap):
    removed: int | None = None

    def _on_target(self, description: str) -> None:
        self._write(b"clean\n", "cleaned")

    def _hear(self, word: str, detail: str) -> None:
        if word == "cleaned" and word in self._expected and detail.isdecimal():
            self.removed = int(detail)
            self.link.end("")
        elif word == "ready":
            self._fail("our ssh key may run only `famke bridge` there")
        else:
            super()._hear(word, detail)

    def _fail(self, cause: str) -> None:
        self.link.end(f"Cannot clean {self.link.name}: {cause}".replace("`famke ps`", f"`famke ps {self.link.name}`"))


def clean(home: str, name: str) -> int:
    """Return how many copies there were."""
    host = inventory.resolve(hosts.load(home), name)
    if not isinstance(host, hosts.SshHost):
        raise FamkeError(f"The host {name} is not reached through ssh, so nothing was sent there")
    loop, timeout = Loop(), settings.timeout_seconds()
    with closing(SshTransport(loop, home, "")) as ssh:
        cleaning = ssh.bootstrap(_Cleaning, name, host, Hello(VERSION), b"")
        next_tick = time.monotonic() + HEARTBEAT_SECONDS
        while cleaning.link.ending is None:
            loop.turn(HEARTBEAT_SECONDS)
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + HEARTBEAT_SECONDS
                cleaning.link.heartbeat(timeout)
                ssh.reap()
    if cleaning.removed is None:
        raise FamkeError(cleaning.link.ending)
    return cleaning.removed
