"""What `famke trust` does and prints."""

import os
import shlex
from pathlib import Path

import click

from famke.admin import control
from famke.config import rights, trusted
from famke.errors import FamkeError
from famke.wire.protocol import Rights, printable
from store.names.directory import Store


def trust(home: str, key: str, name: str | None, limits: Rights | None) -> None:
    before, caller = trusted.trust(home, key, name, limits)
    control.statuses(home)  # A kernel reads the file again before it answers.
    if before and before.rights != limits:
        _note(f"The key {caller.name} had {_describe(before.rights)}, and now has {_describe(limits)}")
    for folder in (*limits.read, *limits.write) if limits else ():
        if Path(folder).is_relative_to(os.path.realpath(home)):
            _note(f"No right covers the store, so the key cannot use {folder}")
        elif not os.path.exists(folder):
            _note(f"There is no folder {folder} yet")
    store = Store(home)
    for function in limits.only if limits else ():
        if not (store.home.files(function) or store.programs.files(function)):
            _note(f"No function {function} is saved yet")


def show(home: str) -> None:
    found = trusted.load(home)
    width = max((len(caller.name) for caller in found.callers.values()), default=0)
    for caller in found.callers.values():
        click.echo(f"{caller.key}  {caller.name:{width}}  {_describe(caller.rights)}")
    if found.problems:
        raise FamkeError(printable("\n".join(found.problems)))


def _describe(limits: Rights | None) -> str:
    if limits is None:
        return "all rights"
    return shlex.join(f"only={value}" if option == "--only" else value for option, value in rights.options_of(limits))


def _note(text: str) -> None:
    click.echo(text, err=True)
