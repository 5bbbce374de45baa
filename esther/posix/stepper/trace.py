"""What a trace holds, and how the record of a run becomes one. docs/sh.md describes the JSON.

Text is valid Unicode: a byte that is not UTF-8 stands as `\\xNN`.
"""

from __future__ import annotations

import codecs
from collections import deque

from msgspec import DecodeError, Struct, json

from esther.posix.errors import SIGNALLED
from esther.system import files
from esther.system.interface import STDERR, STDOUT
from esther.system.real.supervisor import Record

STEP_BYTES, OUTPUT_BYTES, LONGEST = 16 << 20, 2 << 20, 2000


class Term(Struct, frozen=True):
    """The whole term is these three, joined."""

    before: str
    focus: str
    after: str


class Output(Struct, frozen=True):
    stream: str
    text: str


class Step(Struct, omit_defaults=True):
    """The first step of a process has its `parent` and all its `variables`. Later ones have those that differ."""

    process: int
    source: str
    line: int
    phase: str
    rule: str
    detail: str
    term: Term
    status: int
    parent: int | None = None
    variables: dict[str, str | None] = {}
    read: dict[str, str] = {}
    arguments: list[str] | None = None
    output: list[Output] = []


class Trace(Struct):
    version: int
    script: str
    is_dry_run: bool
    status: int
    signal: int | None
    is_cut: bool
    is_output_cut: bool
    steps: list[Step]


def printable(text: str) -> str:
    kept = text if len(text) <= LONGEST else text[:LONGEST] + "…"
    return kept if kept.isascii() else files.encode(kept).decode("utf-8", "backslashreplace")


def assembled(record: Record, script: str, *, is_dry_run: bool) -> Trace:
    """Number the processes from 1, and give each step the output that was written since the one before."""
    steps: list[Step] = []
    numbers: dict[int, int] = {}
    pieces, position, decoder = deque(record.output), 0, json.Decoder(Step)
    decoders = {each: codecs.getincrementaldecoder("utf-8")("backslashreplace") for each in (STDOUT, STDERR)}

    def take_output(step: Step, until: int) -> None:
        while pieces and pieces[0].length <= until:
            piece = pieces.popleft()
            _append(step.output, piece.descriptor, decoders[piece.descriptor].decode(piece.data))

    for line in record.notes.split(b"\n"):
        try:
            step = decoder.decode(line)
        except DecodeError:  # The end, or a note that a kill cut short.
            continue
        step.parent = None if step.parent is None else numbers.get(step.parent, 1)
        step.process = numbers.setdefault(step.process, len(numbers) + 1)
        take_output(step, position)
        position += len(line) + 1
        steps.append(step)

    killer = -record.code if record.code < 0 else None
    status = SIGNALLED + killer if killer else record.code
    detail = f"killed by signal {killer}" if killer else f"status {status}"
    steps.append(last := Step(1, printable(script), 0, "eval", "end", detail, Term("", "", ""), status))
    take_output(last, len(record.notes))
    for descriptor, rest in decoders.items():
        _append(last.output, descriptor, rest.decode(b"", final=True))
    is_cut = len(record.notes) >= STEP_BYTES
    return Trace(1, printable(script), is_dry_run, status, killer, is_cut, record.is_output_cut, steps)


def _append(output: list[Output], descriptor: int, text: str) -> None:
    stream = "stdout" if descriptor == STDOUT else "stderr"
    if output and output[-1].stream == stream:
        text = output.pop().text + text
    if text:
        output.append(Output(stream, text))
