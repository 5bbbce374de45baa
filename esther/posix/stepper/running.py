"""`--trace` and `--html`: runs a shell with a recorder, and writes the trace. These files are real in a dry run too."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable
from contextlib import suppress

from msgspec import json

from esther.posix.errors import FAILED, MISUSED, reason
from esther.posix.state import Tracer
from esther.posix.stepper.page import page
from esther.posix.stepper.recorder import Recorder
from esther.posix.stepper.trace import OUTPUT_BYTES, STEP_BYTES, Trace, assembled
from esther.system import files
from esther.system.interface import STDERR, STDOUT, PosixSystem
from esther.system.real.supervisor import Journal, Record, watched


def run_traced(
    system: PosixSystem,
    run: Callable[[Tracer], int],
    script: str | None,
    trace: str | None,
    html: str | None,
    *,
    is_dry_run: bool,
) -> int:
    """A file that cannot be written is refused before the script starts, and one that exists is kept until it ends."""
    wanted = [(path, write) for path, write in ((trace, _as_json), (html, page)) if path is not None]
    descriptors: list[int] = []

    def complain(path: str, cause: str, status: int) -> int:
        with suppress(OSError):
            files.write_text(system, STDERR, f"sh: cannot write {path}: {cause}\n")
        return status

    def work(journal: Journal) -> int:
        for descriptor in descriptors:
            system.files.close(descriptor)
        return run(Recorder(journal))

    def conclude(record: Record) -> int:
        made = assembled(record, script or "sh", is_dry_run=is_dry_run)
        status = made.status
        if record.refusal:
            status = complain("the output", record.refusal, status or FAILED)
        for (path, write), descriptor in zip(wanted, descriptors, strict=True):
            try:
                if _is_own_file(system, descriptor):  # The script may have removed it.
                    descriptor = system.files.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
                files.write_all(system, descriptor, write(made))
            except OSError as error:
                status = complain(path, reason(error), status or FAILED)
        return status

    taken = {system.files.real_path(script): "it is the script"} if script else {}
    for path, _ in wanted:
        if (real := system.files.real_path(path)) in taken:
            return complain(path, taken[real], MISUSED)
        taken[real] = "--trace and --html need a file each"
        if _may_be_script(system, path):
            return complain(path, "it holds something else; the file to write comes first, then the script", MISUSED)
        try:
            with files.opened(system, path, os.O_WRONLY | os.O_CREAT | os.O_APPEND) as opened:
                descriptors.append(system.files.duplicate(opened))  # Not in the place of a closed standard one.
        except OSError as error:
            return complain(path, reason(error), MISUSED)
    return watched(work, conclude, (STEP_BYTES, OUTPUT_BYTES))


def _may_be_script(system: PosixSystem, path: str) -> bool:
    """`esther sh --trace build.sh` is a likely mistake, which must not overwrite the script."""
    with suppress(OSError):
        if not path.endswith((".json", ".html")) and stat.S_ISREG(system.files.stat(path).st_mode):
            with files.opened(system, path, os.O_RDONLY) as opened:
                start = system.files.read(opened, 16) if _is_own_file(system, opened) else b""
            return bool(start) and not start.lower().startswith((b'{"version":', b"<!doctype html"))
    return False


def _is_own_file(system: PosixSystem, descriptor: int) -> bool:
    """Whether this is a regular file other than standard output or error, which must not be truncated."""
    status = system.files.status(descriptor)
    for standard in STDOUT, STDERR:
        with suppress(OSError):
            if os.path.samestat(status, system.files.status(standard)):
                return False
    return stat.S_ISREG(status.st_mode)


def _as_json(trace: Trace) -> bytes:
    """One step a line, for grep and diff."""
    head = json.encode({name: getattr(trace, name) for name in trace.__struct_fields__ if name != "steps"})
    return head[:-1] + b',"steps":[\n' + b",\n".join([json.encode(step) for step in trace.steps]) + b"\n]}\n"
