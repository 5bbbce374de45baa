"""`famke bridge`: what ssh runs, at a caller's wish or as the `command=` of a line in `authorized_keys`.

The caller's rights come from the command's options alone. A caller that has asked for the bootstrap is told that the
host is ready, so nothing that it would install is ever read.
"""

import os

from famke.caller import launch
from famke.caller.session import poll_readable
from famke.config import rights
from famke.config.installation import find_installation
from famke.errors import FamkeError
from famke.shipping import installer
from famke.transport import ssh
from famke.wire.protocol import SSH_KEY, Caller, Rights

_LOGIN = ("PATH", "HOME", "USER", "LOGNAME", "SHELL", "PYTHONPATH", "SSH_CONNECTION")


def bridge(home: str, runner: str, name: str | None, limits: Rights | None) -> None:
    if limits is not None:
        if name is None:
            raise FamkeError("A `famke bridge` with limits needs --name, which tells this ssh key from the others")
        _drop_clients_variables()
    caller = None if name is None else Caller(rights.checked_name(name), SSH_KEY, limits)
    os.makedirs(home := os.path.realpath(home), exist_ok=True)
    kernel = launch.connect(home, find_installation(runner), poll_readable)
    installer.say("ready")
    ssh.bridge(kernel, caller)


def _drop_clients_variables() -> None:
    """A kernel that we start inherits our environment, where sshd has put some of the client's."""
    for name in list(os.environ):
        if name not in _LOGIN and not name.startswith(("ESTHER_", "FAMKE_")):
            del os.environ[name]
    os.environ["LANG"] = "C.UTF-8"
