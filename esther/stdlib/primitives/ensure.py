"""What the `ensure` functions need beyond the library: owners, replacement in one step, and a dry run's view."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable
from grp import getgrnam
from pwd import getpwnam

from esther.effects.context import Context, reporting
from esther.runtime.opaque import bytes_of
from esther.stdlib.primitives.folders import changed_mode
from esther.system import files
from esther.system.files import Access
from esther.system.interface import System
from famke.signals.handlers import uninterrupted
from store.model.notation import quote
from store.model.values import JUST, NOTHING, Value, failure

_UNCHANGED = -1


def _number(system: System, kind: str, look_up: Callable[[str], int], name: str, present: int) -> int:
    if not name:
        return present
    if name.isascii() and name.isdigit() and len(name) <= 10 and int(name) < 2**32 - 1:
        return int(name)
    try:
        return look_up(name)
    except (KeyError, ValueError):
        if system.processes.presume(f"the {kind} {quote(name)}"):
            return present
        raise failure("io", f"There is no {kind} {quote(name)}") from None


def _wanted(system: System, mode: str, owner: str, present: Access) -> Access:
    user_name, _, group_name = owner.partition(":")
    user = _number(system, "user", lambda name: getpwnam(name).pw_uid, user_name, present.user)
    group = _number(system, "group", lambda name: getgrnam(name).gr_gid, group_name, present.group)
    return Access(changed_mode(system, present.mode, mode) if mode else present.mode, user, group)


def _without_set_id(wanted: Access, mode: str, status: os.stat_result) -> Access:
    """As with chown, a program does not come to run as its new owner unless the mode asks for that."""
    if mode or stat.S_ISDIR(status.st_mode) or (wanted.user, wanted.group) == (status.st_uid, status.st_gid):
        return wanted
    return wanted._replace(mode=wanted.mode & ~(stat.S_ISUID | stat.S_ISGID))


def set_access(context: Context, mode: str, owner: str, path: str) -> bool:
    system = context.system
    with reporting("set the mode and owner of", path):
        present = Access.of(status := system.files.stat(path))
        wanted = _without_set_id(_wanted(system, mode, owner, present), mode, status)
        if (wanted.user, wanted.group) != (present.user, present.group):
            if present.mode & ~wanted.mode:  # The new group must never have what the old one had.
                system.files.change_mode(path, present.mode & wanted.mode)
            system.files.change_owner(path, wanted.user, wanted.group)
        if Access.of(system.files.stat(path)).mode != wanted.mode:
            system.files.change_mode(path, wanted.mode)
    return wanted != present


def replace_file(context: Context, mode: str, owner: str, path: str, data: Value) -> None:
    system, access = context.system, None
    with reporting("write", path):
        if mode or owner:
            if old := files.status_if_any(system, path):
                access = _without_set_id(_wanted(system, mode, owner, Access.of(old)), mode, old)
            else:
                access = _wanted(system, mode, owner, Access(0o666 & ~system.files.umask(), _UNCHANGED, _UNCHANGED))
        with files.writing(system, path, access=access) as descriptor:
            files.write_all(system, descriptor, bytes_of(data))


def replace_link(context: Context, target: str, path: str) -> None:
    system = context.system
    with (
        reporting("link to", target),
        reporting("make the link", path),
        uninterrupted(),
        files.staged(system, path) as staging,
    ):
        system.files.make_link(target, staging)


def preview(context: Context, path: str, data: Value) -> None:
    with reporting("read", path):
        context.system.files.preview(path, bytes_of(data))


def preview_removal(context: Context, path: str) -> None:
    with reporting("read", path):
        context.system.files.preview(path, None)


def presume(context: Context, missing: str) -> bool:
    return context.system.processes.presume(missing)


def remember(context: Context, subject: str, state: bool) -> None:
    context.system.processes.skipped_changes()[subject] = state


def recall(context: Context, subject: str) -> Value:
    state = context.system.processes.skipped_changes().get(subject)
    return NOTHING if state is None else (JUST, state)
