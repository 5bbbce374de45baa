"""Where a secret comes from, and where it may go."""

from __future__ import annotations

import codecs
import errno
import os
import stat
import termios
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress

from msgspec.structs import replace

from esther.commands import modes
from esther.commands.command_env import CommandEnv
from esther.commands.notation import sh_text
from esther.commands.outcomes import Outcome
from esther.effects import file_io
from esther.effects.context import Context, reporting
from esther.runtime.command_values import SECRET_SETTING, secret_variables
from esther.runtime.primitive import Lazy
from esther.runtime.world import perform
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT
from esther.system.waiting import READABLE
from famke.signals.handlers import uninterrupted
from store.encoding import secrets
from store.model import values
from store.model.notation import quote
from store.model.values import Secret, Value, evaluated, failure, items_of, make_list

_INPUT_MODES, _LOCAL_MODES, _KEYS = 0, 3, 6


def _taken(context: Context, chunks: Iterable[bytes], source: str) -> Secret:
    """What an editor or `echo` adds to a text is no part of it."""
    data = b""
    for chunk in chunks:
        if len(data := data + chunk) > 2 * secrets.MAX_SIZE:
            break
    data = data.removeprefix(codecs.BOM_UTF8)
    data = data[:-2] if data.endswith(b"\r\n") else data.removesuffix(b"\n")
    if not data and not context.system.processes.presume(f"the secret from {source}"):
        raise failure("secret", f"The secret from {source} is empty")
    secret = secrets.make(data)
    context.shell.conceal()
    return secret


def read(context: Context, path: str) -> Secret:
    with file_io.reading(context, path) as chunks:
        return _taken(context, chunks, quote(path))


def from_variable(context: Context, name: str) -> Secret:
    if name in context.secret_variables:
        return context.secret_variables[name]
    if "\0" in name or (text := CommandEnv.of(context).get(name)) is None:
        raise failure("secret", f"The variable {quote(name)} is not set")
    return _taken(context, [files.encode(text)], f"the variable {quote(name)}")


def from_output(context: Context, value: Value) -> Secret:
    """Unlike that of `linesOf`, the failure holds none of the output."""
    _require_esther(context)
    with context.open_scope():
        output = modes.captured(context, runnable := modes.prepared(context, value), [STDOUT], Outcome.require_zero)
        with closing(output):
            return _taken(context, (chunk for _, chunk in output), f"`{sh_text(runnable.command)}`")


def ask(context: Context, prompt: str) -> Secret:
    system = context.system
    context.waiter.flush()
    with ExitStack() as stack, reporting("ask at", "/dev/tty"):
        source, screen = STDIN, STDERR
        with suppress(OSError):
            source = screen = system.terminal.open_controlling()
            stack.callback(system.files.close, source)
        if not system.terminal.is_foreground(source):
            hint = "use `readSecret` or `envSecret`; for a host or a job, ask first and pass the secret on"
            raise failure("secret", f"`askSecret` needs a terminal, and has none here\n{hint}")
        before, quiet = system.terminal.modes(source), system.terminal.modes(source)
        quiet[_INPUT_MODES] |= termios.ICRNL
        quiet[_LOCAL_MODES] = quiet[_LOCAL_MODES] & ~(termios.ECHO | termios.ECHONL) | termios.ICANON
        quiet[_KEYS][termios.VSUSP] = b"\0"  # After Ctrl-Z and `fg`, the rest would be echoed.

        def restore() -> None:
            with uninterrupted(), suppress(OSError):
                system.terminal.set_modes(source, before)
                files.write_text(system, screen, "\n")

        stack.enter_context(context.progress.hidden())
        stack.callback(restore)
        system.terminal.set_modes(source, quiet)
        files.write_text(system, screen, prompt)
        line = b""
        while not line.endswith(b"\n"):
            context.waiter.until_ready(source, READABLE)
            if not (chunk := system.files.read(source, secrets.MAX_SIZE)):
                break
            line += chunk
    return _taken(context, [line], "the terminal")


def reveal(secret: Secret) -> str:
    return files.decode(secret.data)


def prefixed(prefix: str, secret: Secret) -> Secret:
    return secrets.make(files.encode(prefix) + secret.data)


def scrubbed(_: Context, text: str) -> str:
    return values.scrubbed(text)


def write(context: Context, path: str, secret: Secret) -> None:
    """The file is replaced by a new one, so whoever has the old one open does not get it. Root keeps the owner."""
    system, owner = context.system, (os.geteuid(), os.getegid())
    with reporting("write", path):
        if not files.is_replaced_whole(system, path):
            raise files.refusal(errno.EINVAL, "A secret is written only to a regular file")
        if (old := files.status_if_any(system, path)) and owner[0] in (0, old.st_uid):
            owner = old.st_uid, old.st_gid if owner[0] == 0 else owner[1]
        with files.writing(system, path, access=files.Access(stat.S_IRUSR | stat.S_IWUSR, *owner)) as descriptor:
            files.write_all(system, descriptor, secret.as_file())


def _pairs(pairs: Value) -> list[tuple[str, Secret]]:
    return [(evaluated(name), evaluated(secret)) for _, name, secret in items_of(pairs)]


def _require_esther(context: Context) -> None:
    if isinstance(context, modes.Recorder):
        raise modes.secret_on_plain_host()


def command_with_variables(pairs: Value, command: Value) -> Value:
    given = _pairs(pairs)
    names, held = make_list([name for name, _ in given]), make_list([secret for _, secret in given])
    return SECRET_SETTING, "withSecretEnv", names, command, held


def with_variables(context: Context, pairs: Value, action: Lazy) -> Value:
    _require_esther(context)
    plain = context.system.processes.environment()
    added = {name: (secret, plain.get(name)) for name, secret in secret_variables(_pairs(pairs)).items()}
    inner = replace(context, secret_settings={**context.secret_settings, **added})
    return perform((action, action := None)[0], inner)


def with_headers(context: Context, site: str, pairs: Value, action: Lazy) -> Value:
    from esther.stdlib.primitives.web import redacted
    from esther.system.real import http

    with reporting("give secret headers to", redacted(site)):
        origin = http.origin_of(site)
    added = [(origin, name, secret) for name, secret in _pairs(pairs)]
    inner = replace(context, secret_headers=(*context.secret_headers, *added))
    return perform((action, action := None)[0], inner)
