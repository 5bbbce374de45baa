"""Executables that run a saved name. Each names the interpreter, the code and the store, so it needs no environment."""

from __future__ import annotations

import os
import shlex
import sys

from esther.commands.command_env import RUNNING_LINK
from esther.runtime.command_values import RUN
from esther.session import invocations
from esther.session.workspace import SEARCH_PATH, Workspace
from esther.system import files
from esther.system.interface import System
from store import disk
from store.errors import StoreError
from store.names.folders import Folder

_START = "#!/bin/sh\n# Written by `esther store link`.\n"


def write(workspace: Workspace, name: str, folder: str) -> None:
    """The name is looked up each time that the link runs."""
    layers = workspace.search_path()
    with workspace.reading(layers) as environment:
        invocations.line_of(workspace, environment, invocations.name_of(name))
        holder = next(layer for layer in layers if layer.get(name))
    if "/" in name or name in (".", ".."):
        raise StoreError(f"`{name}` cannot be the name of a file")
    settings = {"ESTHER_HOME": workspace.store.path}
    if isinstance(holder, Folder) and holder.path != workspace.store.home.path and holder is not workspace.library:
        settings[SEARCH_PATH] = holder.path
    path = os.path.join(folder, name)
    with disk.reporting("write", path):
        if os.path.lexists(path) and not _is_link(workspace.system, path):
            raise StoreError(f"{path} was not written by `esther store link`, so it is not overwritten")
        disk.make_folder(os.path.abspath(folder))
        disk.write_atomically(os.path.abspath(path), [os.fsencode(_script(name, settings))], mode=0o777)


def _is_link(system: System, path: str) -> bool:
    if os.path.islink(path) or not os.path.isfile(path):
        return False
    with files.opened(system, path, os.O_RDONLY) as descriptor:
        return system.files.read(descriptor, len(_START)) == _START.encode()


def _script(name: str, settings: dict[str, str]) -> str:
    """`-P` keeps the working directory off Python's path, where a folder called `store` would hide ours."""
    root = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    code = f"import sys; sys.path.insert(0, {root!a}); from esther.main import main; main()"
    exported = " ".join([f"{key}={shlex.quote(value)}" for key, value in settings.items()])
    command = shlex.join([sys.executable, "-P", "-c", code, RUN, name])
    return f'{_START}export {exported} {RUNNING_LINK}="$0"\nexec {command} "$@"\n'
