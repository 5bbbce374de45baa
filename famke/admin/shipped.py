"""What the installer runs from a copy that a caller sent: `bridge`, or `retire` before the copy is removed."""

import os
import sys
from contextlib import closing, suppress

from famke.caller import launch
from famke.caller.session import poll_readable
from famke.client import Client
from famke.config.address import address_of, dial
from famke.config.installation import find_installation, shipped_runner
from famke.errors import FamkeError
from famke.shipping import installer
from famke.transport import ssh
from famke.wire.protocol import LOCALHOST, Stop
from store.names.home import default_home


def bridge() -> None:
    try:
        with installer.heartbeats():
            os.makedirs(home := _home(), 0o700, exist_ok=True)
            kernel = launch.connect(home, find_installation(shipped_runner()), poll_readable)
    except (FamkeError, OSError) as error:
        installer.say("failed", str(error).replace(f" on {LOCALHOST}", " there"))
    else:
        installer.say("ready")
        ssh.bridge(kernel)


def retire() -> None:
    """Stop this copy's kernel, or print why not."""
    import shutil

    home = _home()
    if end := dial(address_of(home, find_installation(shipped_runner()).fingerprint)):
        client, session = Client.over(end, home, "")
        with closing(client), suppress(FamkeError):
            if count := len(client.status(LOCALHOST).processes):
                print(f"it still runs {count} process{'es' * (count > 1)}; `famke ps` lists them")
                return
            session.begin(Stop())
            session.until(lambda: session.link.ending)
    shutil.rmtree(os.path.join(home, "cache", "famke"), ignore_errors=True)
    with suppress(OSError):
        os.unlink(os.path.join(home, "cache", "verified"))


def _home() -> str:
    """Return the user's store or, if there is no room for it in a home folder, one beside the copy."""
    existing = home = default_home()
    while not os.path.exists(existing):
        existing = os.path.dirname(existing)
    has_room = os.path.isdir(os.path.expanduser("~")) and os.access(existing, os.W_OK)
    if not (existing == home or has_room or os.environ.get("ESTHER_HOME")):
        home = os.environ["ESTHER_HOME"] = os.path.join(os.path.dirname(sys.prefix), "store")
    return os.path.realpath(home)
