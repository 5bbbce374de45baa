"""`famke serve`: taking calls over TCP.

A home has one kernel, so that its shells and its callers see the same processes and channels. If none is running,
this process becomes it. Otherwise the running one is asked to listen for as long as this process lives.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import closing

from famke import daemon
from famke.caller.session import Session, poll_readable
from famke.config.address import address_of, dial, try_lock
from famke.config.installation import find_installation
from famke.errors import FamkeError
from famke.signals import handlers
from famke.wire import process_env
from famke.wire.protocol import Accepted, Listen

_RETRY_SECONDS = 0.02
_MOST_RETRIES = 500


def serve(home: str, runner: str, address: str, name: str, announce: Callable[[str], None]) -> None:
    """Serve until stopped. Callers' processes get this process's directory and environment."""
    home = os.path.realpath(home)
    os.makedirs(home, exist_ok=True)
    request = Listen(address, name, process_env.capture(os.getcwd(), os.environ))
    kernel_address = address_of(home, find_installation(runner).fingerprint)
    for _ in range(_MOST_RETRIES):
        if lock := try_lock(kernel_address):
            try:
                daemon.run(home, runner, lock, 2, lambda kernel: announce(kernel.listen(request)))
            finally:
                lock.release()
            return
        if end := dial(kernel_address):
            with closing(Session(end, poll_readable)) as session:
                _listen_through(session, request, announce)
            return
        time.sleep(_RETRY_SECONDS)
    raise FamkeError(f"The kernel on localhost holds {kernel_address.lock}, but does not answer")


def _listen_through(session: Session, request: Listen, announce: Callable[[str], None]) -> None:
    handlers.install(lambda *_: sys.exit(0), signal.SIGTERM, signal.SIGINT)
    conversation = session.begin(request)
    announce(conversation.await_reply(Accepted).detail)
    session.until(lambda: conversation.ending)
    if not session.link.got_goodbye:
        raise conversation.failure()
