"""What becomes of a program that a simulated process starts: it is reported, writes nothing, and succeeds.

Its output and status are doubts from then on, and so are the files that it names. The commonest utilities are
presumed to do to the overlay what their plain forms do, so that a script can enter a directory that it has made.
`dirname` and `basename` depend on their arguments alone, so their output is worked out.
"""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import inf

from esther.system.files import encode, refusal
from esther.system.interface import STDERR, STDIN, STDOUT
from esther.system.simulation import presumptions
from esther.system.simulation.channels import PIPE_BYTES, Channel, File, PipeEnd
from esther.system.simulation.doubts import Doubts, joined
from esther.system.simulation.handles import is_data
from esther.system.simulation.lives import Life
from esther.system.simulation.reports import command_line
from esther.system.simulation.scheduler import STEPS_PER_SECOND
from esther.system.simulation.world import EFFECT_FUEL, World

_EXECUTABLE_MAGIC = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_LONGEST_NAME = 60
_CHANGE_NO_FILES = frozenset({
    "basename", "cat", "cmp", "cut", "date", "df", "diff", "dirname", "du", "echo", "egrep", "expr", "fgrep", "file",
    "grep", "head", "id", "ls", "od", "printf", "readlink", "realpath", "seq", "sleep", "stat", "tail", "test", "tr",
    "uname", "wc", "which",
})  # fmt: skip


def check_program(world: World, path: str, arguments: Sequence[str]) -> None:
    """Fail as `execve` would."""
    if any("\0" in word for word in arguments):
        raise ValueError("embedded null byte")
    program = world.host.resolver.find(path)
    if not (is_data(program) and world.host.access(path, os.X_OK)):
        raise refusal(errno.EACCES)
    is_known = not program.doubts and not world.doubts_about(path) and world.host.access(path, os.R_OK)
    if is_known and not world.host.disk.peek(program, 0, 4).startswith(_EXECUTABLE_MAGIC):
        raise refusal(errno.ENOEXEC)


def skip(life: Life, arguments: Sequence[str]) -> int:
    world, line = life.world, command_line(arguments)
    name = f"`{line if len(line) <= _LONGEST_NAME else line[: _LONGEST_NAME - 3] + '...'}`"
    utility = os.path.basename(arguments[0]) if arguments else ""
    for descriptor in set(life.channels) - life.inheritable:
        life.close(descriptor)
    life.dispositions = {number: it for number, it in life.dispositions.items() if it == "ignore"}
    doubts = life.all_doubts
    if utility not in ("sleep", "dirname", "basename") and utility not in presumptions.UTILITIES:
        doubts = joined(_await_input(life, name), doubts)
    world.skipped += 1
    output = life.channels.get(STDOUT)
    if (printed := _printed(utility, arguments[1:])) is not None and output and output.writes:
        world.tell(f"run {line} (skipped: presumed to print {command_line([printed])})", doubts)
        _print(world, output, encode(f"{printed}\n"), doubts)
        life.status_doubts = doubts
        return 0
    for descriptor in STDOUT, STDERR:
        channel = life.channels.get(descriptor)
        if channel and channel.writes and (descriptor == STDOUT or channel is not output):
            channel.write(b"", joined((f"the output of {name}",), doubts))
    world.tell(f"run {line} (skipped: no output, status 0)", doubts)
    if utility not in _CHANGE_NO_FILES:
        _affect_files(world, utility, arguments[1:], name, doubts)
    life.status_doubts = (f"the status of {name}",)
    world.scheduler.spend(EFFECT_FUEL)
    if utility == "sleep" and re.fullmatch(r"\d{1,9}(\.\d*)?|\.\d+", "".join(arguments[1:2])):
        world.scheduler.block(lambda: False, "sleeps", world.scheduler.clock + float(arguments[1]) * STEPS_PER_SECOND)
    return 0


def _printed(utility: str, arguments: Sequence[str]) -> str | None:
    """Return the output of a plain `dirname` or `basename`, with which scripts find the files beside them."""
    if arguments and arguments[0].startswith("-"):
        arguments = arguments[1:] if arguments[0] == "--" else []
    match utility, arguments:
        case "dirname", [path]:
            return path.rstrip("/").rpartition("/")[0].rstrip("/") or ("/" if path.startswith("/") else ".")
        case "basename", [path, *suffix] if len(suffix) <= 1:
            name = path.rstrip("/").rpartition("/")[2] or path[:1]
            return name.removesuffix("".join(suffix)) or name
    return None


def _print(world: World, output: Channel, data: bytes, doubts: Doubts) -> None:
    world.scheduler.spend(EFFECT_FUEL)
    with suppress(OSError):
        while data:
            world.scheduler.block(partial(output.can_write, len(data)), "writes to a full pipe that nobody reads")
            data = data[output.write(data, doubts) :]


def _await_input(life: Life, name: str) -> Doubts:
    """Let the writers of a pipe go first, to learn what the input rests on. None is taken, as others may want it."""
    source = life.channels.get(STDIN)
    if isinstance(source, PipeEnd):
        pipe = source.pipe
        pipe.unknown_reader = name
        life.world.scheduler.block(lambda: not pipe.writers or len(pipe.buffer) >= PIPE_BYTES, "reads a pipe", inf)
    return source.doubts if isinstance(source, PipeEnd | File) else ()


def _affect_files(world: World, utility: str, arguments: Sequence[str], name: str, doubts: Doubts) -> None:
    paths = [word.partition("=")[2] or word for word in arguments if "=" in word or not word.startswith("-")]
    if not presumptions.presume(world.host, utility, arguments):
        doubts = (f"what {name} does to files",)
    if utility not in presumptions.UTILITIES:
        world.unseen_work = joined(doubts, world.unseen_work)
    for path in paths if doubts else []:
        world.cast_doubt(path, doubts)
