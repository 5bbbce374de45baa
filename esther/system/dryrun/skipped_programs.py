"""What becomes of a program that a simulated process starts: it is reported, writes nothing, and succeeds.

Its output and status are tainted from then on, and so are the files that it names. The commonest utilities are
presumed to do to the overlay what their plain forms do, so that a script can enter a directory that it has made.
The output of a few is worked out: those in `text_utility_models`, `mktemp`, and a `cat` of data that is known.
"""

from __future__ import annotations

import errno
import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from math import inf

from esther.system.dryrun import file_utility_models, text_utility_models
from esther.system.dryrun.inodes import Node
from esther.system.dryrun.open_files import PIPE_BYTES, Channel, File, PipeEnd
from esther.system.dryrun.process_state import ProcessState
from esther.system.dryrun.reports import command_line
from esther.system.dryrun.scheduler import STEPS_PER_SECOND
from esther.system.dryrun.taint import Taint, joined
from esther.system.dryrun.world import BYTES_PER_STEP, EFFECT_FUEL, World
from esther.system.files import encode, refusal
from esther.system.interface import STDERR, STDIN, STDOUT

_EXECUTABLE_MAGIC = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_LONGEST_NAME = 60
_MOST_COPIED = 1 << 20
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
    if not (program.is_data and world.host.files.access(path, os.X_OK)):
        raise refusal(errno.EACCES)
    is_known = not program.taint and not world.taint_of(path) and world.host.files.access(path, os.R_OK)
    is_known = is_known and (program.origin is None or world.host.guard.allows("read", program.origin))
    if is_known and not world.host.disk.peek(program, 0, 4).startswith(_EXECUTABLE_MAGIC):
        raise refusal(errno.ENOEXEC)


def skip(state: ProcessState, arguments: Sequence[str], environment: Mapping[str, str]) -> int:
    world, line = state.world, command_line(arguments)
    name = f"`{line if len(line) <= _LONGEST_NAME else line[: _LONGEST_NAME - 3] + '...'}`"
    utility = os.path.basename(arguments[0]) if arguments else ""
    for descriptor in set(state.channels) - state.inheritable:
        state.close(descriptor)
    state.dispositions = {number: it for number, it in state.dispositions.items() if it == "ignore"}
    taint = state.all_taint
    if utility not in ("sleep", "mktemp", *text_utility_models.UTILITIES, *file_utility_models.UTILITIES):
        taint = joined(_await_input(state, name), taint)
    world.skipped += 1
    output = state.channels.get(STDOUT)
    if output and output.writes and (known := _work_out(state, utility, arguments[1:], environment)):
        data, status, presumption = known
        state.status_taint = taint = joined(taint, state.taint)
        if isinstance(output, File):  # The report of a file's size ends at the next line.
            _print(world, output, data, taint)
        world.tell(f"run {line} (skipped: presumed to {presumption})", taint)
        if not isinstance(output, File):
            _print(world, output, data, taint)
        return status
    for descriptor in STDOUT, STDERR:
        channel = state.channels.get(descriptor)
        if channel and channel.writes and (descriptor == STDOUT or channel is not output):
            channel.write(b"", joined((f"the output of {name}",), taint))
    world.tell(f"run {line} (skipped: no output, status 0)", taint)
    if utility not in _CHANGE_NO_FILES:
        _affect_files(world, utility, arguments[1:], name, taint)
    state.status_taint = (f"the status of {name}",)
    world.scheduler.spend(EFFECT_FUEL)
    if utility == "sleep" and re.fullmatch(r"\d{1,9}(\.\d*)?|\.\d+", "".join(arguments[1:2])):
        world.scheduler.block(lambda: False, "sleeps", world.scheduler.clock + float(arguments[1]) * STEPS_PER_SECOND)
    return 0


def _work_out(
    state: ProcessState, utility: str, arguments: Sequence[str], environment: Mapping[str, str]
) -> tuple[bytes, int, str] | None:
    """Return the output, the status, and words for them. The process takes on the taint of what it reads."""
    if utility == "mktemp":
        path = file_utility_models.make_temporary(
            state.world.host, arguments, environment.get("TMPDIR") or "/tmp", state.number
        )
        return (encode(f"{path}\n"), 0, f"make {command_line([path])}") if path else None
    if answer := text_utility_models.answer(utility, arguments):
        text, status = answer
        return encode(f"{text}\n"), status, f"print {command_line([text])}"
    if utility == "cat" and (data := _concatenation(state, arguments)) is not None:
        return data, 0, f"copy {len(data)} byte{'s' * (len(data) != 1)}"
    return None


def _concatenation(state: ProcessState, paths: Sequence[str]) -> bytes | None:
    """Return what `cat` would copy from small regular files, or from a pipe that nobody will write more to."""
    world, source = state.world, state.channels.get(STDIN)
    if not paths:
        is_whole = isinstance(source, PipeEnd) and not source.pipe.writers
        is_small = isinstance(source, File) and _is_small(world, source.node)
        if source is None or not source.reads or not (is_whole or is_small):
            return None
        state.add_taint(source.taint)
        return source.read(sys.maxsize if is_whole else _MOST_COPIED)
    for path in paths:
        if path.startswith("-") or world.descriptor_named(path) or not world.host.files.access(path, os.R_OK):
            return None
    nodes = [world.host.resolver.find(path) for path in paths]
    if not all(_is_small(world, node) for node in nodes):
        return None
    for path, node in zip(paths, nodes, strict=True):
        state.add_taint(joined(node.taint, world.taint_of(path)))
    return b"".join(world.host.disk.peek(node, 0, _MOST_COPIED) for node in nodes)


def _is_small(world: World, node: Node) -> bool:
    return node.is_data and world.host.disk.status(node).st_size <= _MOST_COPIED


def _print(world: World, output: Channel, data: bytes, taint: Taint) -> None:
    world.scheduler.spend(EFFECT_FUEL + len(data) // BYTES_PER_STEP)
    with suppress(OSError):
        output.write(b"", taint)
        while data:
            world.scheduler.block(partial(output.can_write, len(data)), "writes to a full pipe that nobody reads")
            data = data[output.write(data, taint) :]


def _await_input(state: ProcessState, name: str) -> Taint:
    """Let the writers of a pipe go first, to learn the taint of the input. None is taken, as others may want it."""
    source = state.channels.get(STDIN)
    if isinstance(source, PipeEnd):
        pipe = source.pipe
        pipe.unknown_reader = name
        state.world.scheduler.block(lambda: not pipe.writers or len(pipe.buffer) >= PIPE_BYTES, "reads a pipe", inf)
    return source.taint if isinstance(source, PipeEnd | File) else ()


def _affect_files(world: World, utility: str, arguments: Sequence[str], name: str, taint: Taint) -> None:
    paths = [word.partition("=")[2] or word for word in arguments if "=" in word or not word.startswith("-")]
    if not file_utility_models.presume(world.host, utility, arguments):
        taint = (f"what {name} does to files",)
    if utility not in file_utility_models.UTILITIES:
        world.missing_file_taint = joined(taint, world.missing_file_taint)
    for path in paths if taint else []:
        world.taint_path(path, taint)
