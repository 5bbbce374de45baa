"""A caller's rights as people write them: the values of `--name`, `--allow` and `--only`."""

import os
import pwd
import re
from collections.abc import Iterable, Sequence

from famke.errors import FamkeError
from famke.wire.protocol import Caller, Rights

__all__ = ["Caller", "Rights", "checked_name", "is_within", "local_caller", "options_of", "parse", "read"]

_KINDS = {"read": "FOLDER", "write": "FOLDER", "run": "PROGRAM", "net": "HOST"}
_HOST = r"([a-z0-9_]([a-z0-9_.-]*[a-z0-9_])?|\[[0-9a-f:.]+\])(:(?P<port>[0-9]{1,5}))?"


def local_caller() -> Caller:
    """Return the user that we run as, who has all rights."""
    try:
        return Caller(pwd.getpwuid(os.geteuid()).pw_name, "", None)
    except KeyError:
        return Caller(str(os.geteuid()), "", None)


def checked_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.@+-]{0,62}", name):
        raise FamkeError(f"A key's name is 1 to 63 letters, digits and any of `_.@+-`, unlike {name[:80]!r}")
    return name


def parse(allow: Sequence[str], only: Sequence[str]) -> Rights | None:
    """Return the rights that a command line gives, with folders and programs found from here and now."""
    return read(list(map(_resolved, allow)), [name for listed in only for name in listed.split(",")])


def read(allow: Sequence[str], only: Sequence[str]) -> Rights | None:
    """Return the rights that `options_of` wrote, without a look at the disk. None is all rights."""
    if not allow and not only:
        return None
    given = [_checked(right) for right in allow if right != "pure"]
    for name in only:
        if not re.fullmatch(r"[^\s,]+", name) or not name.isprintable() or name.startswith("--"):
            raise FamkeError(f"--only takes the name of a saved function, unlike {name[:80]!r}")
    values = {kind: _unique(value for each, value in given if each == kind) for kind in _KINDS}
    return Rights(**values, only=_unique(only), may_send_code=bool(allow))


def options_of(rights: Rights) -> list[tuple[str, str]]:
    """Return the options that give these rights, each with its value."""
    allow = [f"{kind}={value}" for kind in _KINDS for value in getattr(rights, kind)]
    if rights.may_send_code and not allow:
        allow = ["pure"]
    return [("--allow", right) for right in allow] + [("--only", name) for name in rights.only]


def is_within(old: Rights | None, new: Rights | None) -> bool:
    """Tell whether every one of the old rights is covered by a new one."""
    if old is None or new is None:
        return new is None
    return (
        all(_is_under(folder, new.read + new.write) for folder in old.read)
        and all(_is_under(folder, new.write) for folder in old.write)
        and all(host in new.net or host.rpartition(":")[0] in new.net for host in old.net)
        and set(old.run) <= set(new.run)
        and set(old.only) <= set(new.only)
        and old.may_send_code <= new.may_send_code
    )


def _is_under(path: str, folders: Iterable[str]) -> bool:
    return any(os.path.join(path, "").startswith(os.path.join(folder, "")) for folder in folders)


def _split(right: str) -> tuple[str, str]:
    kind, _, value = right.partition("=")
    if kind not in _KINDS:
        raise FamkeError(f"A right is pure, read=FOLDER, write=FOLDER, run=PROGRAM or net=HOST, unlike {right[:80]!r}")
    if not value:
        raise FamkeError(f"The right {kind} needs a value, as in {kind}={_KINDS[kind]}")
    if not value.isprintable():
        raise FamkeError(f"The right {right[:80]!r} holds a character that cannot be printed")
    return kind, value


def _checked(right: str) -> tuple[str, str]:
    kind, value = _split(right)
    if kind == "net":
        found = re.fullmatch(_HOST, value := value.lower())
        if not found or not 0 < int(found["port"] or 1) < 1 << 16:
            raise FamkeError(f"The right net takes one host's name or address, with :PORT or without, unlike {value!r}")
    elif not os.path.isabs(value):
        raise FamkeError(f"The right {kind} needs a path from the root, unlike {value!r}")
    return kind, value


def _resolved(right: str) -> str:
    if right == "pure":
        return right
    kind, value = _split(right)
    if kind == "net":
        return right
    path = os.path.expanduser(value)
    if path.startswith("~"):
        raise FamkeError(f"There is no user whose home is {value.partition('/')[0]}")
    return f"{kind}={_program(path) if kind == 'run' else os.path.realpath(path)}"


def _program(name: str) -> str:
    """Links are followed up to its folder only, since some programs act by the name that they are called by."""
    import shutil

    path = shutil.which(name)
    if path is None:
        raise FamkeError(f"There is no program {name}" + ("" if "/" in name else " on PATH"))
    return os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))


def _unique(values: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(values))
