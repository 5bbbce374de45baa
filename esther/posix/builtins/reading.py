"""`read` and `mapfile`. They consume nothing past what they were asked for, since other commands share the input."""

from __future__ import annotations

import codecs
import re
import select
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from esther.posix.builtins.flags import at_most_one, natural, options_of
from esther.posix.errors import SIGNALLED, ShellError, UsageError, reason
from esther.posix.expansion import assignments, splitting
from esther.posix.expansion.pieces import Kind, Piece, unquoted
from esther.posix.sources import read_until
from esther.posix.state import DEFAULT_IFS, Shell
from esther.posix.syntax.tree import POSIX, Dialect
from esther.posix.syntax.word_parser import is_name
from esther.system import files
from esther.system.interface import STDIN

_TIMED_OUT = SIGNALLED + signal.SIGALRM
_SECONDS_BETWEEN_SIGNALS = 0.1
_FOR_TERMINALS = frozenset("dnNpst")
_LOCAL_MODES, _KEYS = 3, 6


def read(shell: Shell, arguments: list[str]) -> int:
    flags, names, source = _read_options(shell.dialect, *arguments)
    if "t" in flags and not _seconds(flags["t"]):
        return 0 if shell.system.files.poll([(source, select.POLLIN)], 0) else 1
    try:
        if _FOR_TERMINALS.isdisjoint(flags):
            line, status = _logical_line(shell, source, flags)
        else:
            with _at_terminal(shell, source, flags):
                line, status = (_characters if flags.keys() & {"n", "N", "t"} else _logical_line)(shell, source, flags)
    except OSError as error:
        shell.warn(f"read: {reason(error)}")
        line, status = "", 1  # As at the end of the input, so that no variable keeps a stale value.
    pieces = [(line, False)]
    if "r" not in flags and "\\" in line:
        pieces = [(text, at % 2 == 1) for at, text in enumerate(re.split(r"(?s)\\(?:\n|(.)|$)", line)) if text]
    separators = "" if "N" in flags or not (names or "a" in flags) else shell.variables.get("IFS", DEFAULT_IFS)
    if "a" in flags:
        word = [Piece(Kind.QUOTED if is_escaped else Kind.EXPANDED, text) for text, is_escaped in pieces]
        shell.assign_array(flags["a"], [*map(unquoted, splitting.split(word, separators))])
        return status
    names = names or ["REPLY"]
    for name, value in zip(names, splitting.split_line(pieces, separators, len(names)), strict=True):
        assign(shell, name, value)
    return status


@lru_cache(maxsize=32)
def _read_options(dialect: Dialect, *arguments: str) -> tuple[dict[str, str], list[str], int]:
    """A loop gives the same ones for each line."""
    flags, names = options_of("read", list(arguments), dialect)
    if not names and dialect is POSIX:
        raise UsageError("needs the name of a variable")
    for name in [flags["a"]] if "a" in flags else names:
        check_name(name if "a" in flags or dialect is POSIX else name.partition("[")[0])
    return flags, names, _descriptor(flags)


def mapfile(shell: Shell, arguments: list[str]) -> int:
    flags, operands = options_of("mapfile", arguments, shell.dialect)
    check_name(name := at_most_one(operands) or "MAPFILE")
    source, delimiter = _descriptor(flags), _delimiter(flags)
    skipped, count, origin = (natural(flags.get(letter, "0")) for letter in "snO")
    data = bytearray() if count else bytearray().join(files.contents(shell.system, source))
    for _ in range(count and skipped + count):
        if read_until(shell.system, source, delimiter, data, checks_signals=True):
            break
        data += delimiter
    *ended, last = bytes(data).split(delimiter)
    lines = (ended if "t" in flags else [line + delimiter for line in ended]) + [last] * bool(last)
    values = [files.decode(line.partition(b"\0")[0]) for line in lines[skipped:]]
    if "O" in flags:
        for index, value in enumerate(values, origin):
            shell.assign_element(name, index, value)
    else:
        shell.assign_array(name, values)
    return 0


def check_name(name: str) -> None:
    if not is_name(name):
        raise UsageError(f"{name}: not a variable's name")


def assign(shell: Shell, name: str, value: str | None) -> None:
    """Status 1 means the end of the input, so a failed assignment gives 2."""
    try:
        if value is None:
            shell.unset(name)
        elif "[" in name:
            assignments.assign_to(shell, name, value)
        else:
            shell.assign(name, value)
    except ShellError as error:
        raise UsageError(error.message) from None


def _logical_line(shell: Shell, source: int, flags: dict[str, str]) -> tuple[str, int]:
    """Read up to a delimiter that no backslash escapes, and give the status of `read`."""
    line, delimiter = bytearray(), _delimiter(flags)
    checks_signals, start = bool(shell.traps) or "interactive" in shell.options, 0
    while True:
        try:
            status = read_until(shell.system, source, delimiter, line, checks_signals=checks_signals)
        except BlockingIOError:
            checks_signals = True  # That also waits for input.
            continue
        if status or "r" in flags or (len(piece := line[start:]) - len(piece.rstrip(b"\\"))) % 2 == 0:
            return files.decode(bytes(line).replace(b"\0", b"")), status
        line += delimiter
        start = len(line)
        if "interactive" in shell.options and shell.system.terminal.is_terminal(source):
            shell.tell(shell.variables.get("PS2", "> "))


def _characters(shell: Shell, source: int, flags: dict[str, str]) -> tuple[str, int]:
    """Read a line a byte at a time, to stop after a number of characters or at a deadline."""
    system, decoder = shell.system, codecs.getincrementaldecoder("utf-8")("surrogateescape")
    wanted = natural(flags.get("N") or flags.get("n", "")) if flags.keys() & {"n", "N"} else None
    deadline = system.processes.now() + int(_seconds(flags["t"]) * 1e9) if "t" in flags else None
    delimiter = None if "N" in flags else _delimiter(flags)
    line, count, is_escaped, status = list[str](), 0, False, 0
    while (wanted is None or count < wanted) and not (status := _await_input(shell, source, deadline)):
        byte = system.files.read(source, 1)
        if not byte or (byte == delimiter and not is_escaped):
            status = 0 if byte else 1
            break
        for character in decoder.decode(byte.strip(b"\0")):
            line.append(character)
            escapes = character == "\\" and not is_escaped and "r" not in flags
            count += not (escapes or (is_escaped and character == "\n"))
            is_escaped = escapes
    return "".join(line) + decoder.decode(b"", final=True), status


def _await_input(shell: Shell, source: int, deadline: int | None) -> int:
    """Return 0 once there is input, or else the status of `read`."""
    processes = shell.system.processes
    if deadline is None and processes.pause_for_input(source):
        return 0
    while deadline is not None and not processes.caught_signals:
        if (left := (deadline - processes.now()) / 1e9) <= 0:
            return _TIMED_OUT
        if shell.system.files.poll([(source, select.POLLIN)], min(left, _SECONDS_BETWEEN_SIGNALS)):
            return 0
    return SIGNALLED + processes.caught_signals[0]


@contextmanager
def _at_terminal(shell: Shell, source: int, flags: dict[str, str]) -> Iterator[None]:
    """At a terminal, prompt. Meanwhile `-s` hides what is typed, and a count or delimiter needs no Enter."""
    terminal = shell.system.terminal
    before = None
    if terminal.is_terminal(source):
        if shell.dialect is not POSIX and flags.keys() & {"s", "n", "N", "d"}:
            import termios

            before, modes = terminal.modes(source), terminal.modes(source)
            if "s" in flags:
                modes[_LOCAL_MODES] &= ~(termios.ECHO | termios.ECHONL)
            if flags.keys() & {"n", "N", "d"}:
                modes[_LOCAL_MODES] &= ~termios.ICANON
                modes[_KEYS][termios.VMIN], modes[_KEYS][termios.VTIME] = 1, 0
            modes[_KEYS][termios.VSUSP] = b"\0"  # After Ctrl-Z and `fg`, the modes would be others.
            terminal.set_modes(source, modes)
        shell.tell(flags.get("p", ""))
    try:
        yield
    finally:
        if before:
            with suppress(OSError):
                terminal.set_modes(source, before)


def _descriptor(flags: dict[str, str]) -> int:
    if "u" in flags and not re.fullmatch("[0-9]{1,9}", flags["u"]):
        raise UsageError(f"{flags['u']}: not a descriptor")
    return int(flags.get("u", STDIN))


def _delimiter(flags: dict[str, str]) -> bytes:
    return files.encode(flags["d"])[:1] or b"\0" if "d" in flags else b"\n"


def _seconds(text: str) -> float:
    if not re.fullmatch(r"[0-9]{1,9}\.?[0-9]*|\.[0-9]+", text):
        raise UsageError(f"{text}: not a number of seconds")
    return float(text)
