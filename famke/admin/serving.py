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
from famke.caller.session import Session, wait_plainly
from famke.config.address import address_of, dial, try_lease
from famke.config.installation import survey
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
    place = address_of(home, survey(runner).fingerprint)
    for _ in range(_MOST_RETRIES):
        if lease := try_lease(place):
            try:
                daemon.run(home, runner, lease, 2, lambda kernel: announce(kernel.listen(request)))
            finally:
                lease.vacate()
            return
        if end := dial(place):
            with closing(Session(end, wait_plainly)) as session:
                _borrow(session, request, announce)
            return
        time.sleep(_RETRY_SECONDS)
    raise FamkeError(f"The kernel on localhost holds {place.lock}, but does not answer")


def _borrow(session: Session, request: Listen, announce: Callable[[str], None]) -> None:
    handlers.install(lambda *_: sys.exit(0), signal.SIGTERM, signal.SIGINT)
    talk = session.begin(request)
    announce(talk.await_reply(Accepted).detail)
    session.until(lambda: talk.ending)
    if not session.link.was_dismissed:
        raise talk.failure()
