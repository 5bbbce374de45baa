"""Jobs on disk: a private folder for each, named by its serial, which holds its record, its output and its result.

The kernel that runs a job holds a lock in that folder. So any kernel of the home can tell a job that runs from one
whose kernel or machine died. The record and the result are replaced whole, and the result is written first.
Each limited key has names and a retention of its own, so it can neither see nor displace the jobs of others.
"""

import fcntl
import os
import shutil
import time
from collections import Counter
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from famke.config import files, settings
from famke.errors import FamkeError
from famke.wire.circuit import ignore
from famke.wire.flow_control import Inflow
from famke.wire.parcel import PRIVATE, Parcel
from famke.wire.protocol import HOST, RESULT_BYTES, Data, Job, JobState
from store import disk
from store.errors import StoreError

OUTPUT_BYTES = 4 << 20
"""The output is two files of about this size. When the newer is full, it replaces the older."""
EARLY_OUTPUT_BYTES = 256 << 10
KEPT_SECONDS, KEPT_JOBS, KEPT_BYTES = 30 * 86400, 500, 1 << 30
_CUT = b"[earlier output was not kept]\n"


class _Result(msgspec.Struct):
    """Each parcel is its data, the positions of its objects, and whether it is trusted."""

    objects: list[bytes] = []
    parcels: list[tuple[bytes, list[int], bool]] = []


class Records:
    def __init__(self, home: str) -> None:
        self.home, self.folder = home, files.path_of(home, "jobs")
        self.limits = settings.key_limits()

    def path(self, serial: str, name: str = "") -> str:
        return os.path.join(self.folder, serial, name)

    def all(self, owner: str = "") -> list[Job]:
        """Return an owner's jobs, oldest first. One whose name a later job has taken is called NAME~SERIAL.

        With no owner it is all jobs, and those of a limited key are called KEY/NAME.
        """
        jobs = sorted(filter(None, map(self.read, self._serials())), key=lambda job: job.started)
        if owner:
            jobs = [job for job in jobs if job.owner == owner]
        else:
            jobs = [replace(job, name=f"{job.caller}/{job.name}") if job.owner else job for job in jobs]
        holders = {job.name: job for job in jobs}
        return [job if holders[job.name] is job else replace(job, name=f"{job.name}~{job.serial}") for job in jobs]

    def read(self, serial: str) -> Job | None:
        try:
            is_running = self._is_locked(serial)  # First, or a job that ends meanwhile would seem to have died.
            with open(self.path(serial, "record"), "rb") as file:
                job = msgspec.json.decode(file.read(), type=Job)
                written = os.fstat(file.fileno()).st_mtime
        except (OSError, msgspec.DecodeError):
            return None
        if job.state != "running":
            return replace(job, serial=serial)
        if is_running:
            return replace(job, serial=serial, seconds=time.time() - job.started)
        with suppress(OSError):
            written = max(written, os.stat(self.path(serial, "output")).st_mtime)
        reason = f"The job died with its kernel, or its machine, on {HOST}"
        return replace(job, serial=serial, state="died", seconds=written - job.started, reason=reason)

    def output(self, serial: str) -> bytes:
        data = self._content(serial, "output.old") + self._content(serial, "output")
        return _CUT + data.partition(b"\n")[2] if os.path.exists(self.path(serial, "cut")) else data

    def result(self, serial: str) -> list[Parcel]:
        try:
            kept = msgspec.msgpack.decode(self._content(serial, "result"), type=_Result)
            return [Parcel(data, [kept.objects[at] for at in held], trusted) for data, held, trusted in kept.parcels]
        except (msgspec.DecodeError, IndexError):
            raise FamkeError(f"The job's result on {HOST} is missing or damaged") from None

    def prune(self) -> None:
        """Remove the finished jobs that are beyond the retention, those that ended first before the others."""
        finished = []
        for serial in self._serials():
            with suppress(OSError):
                if not self._is_locked(serial):
                    found = [each.stat() for each in os.scandir(self.path(serial))] or [os.stat(self.path(serial))]
                    finished.append((max(s.st_mtime for s in found), sum(s.st_size for s in found), serial))
        counts, totals = Counter[str](), Counter[str]()
        for ended, size, serial in sorted(finished, reverse=True):
            owner = job.owner if (job := self.read(serial)) else ""
            counts[owner] += 1
            totals[owner] += size
            most_bytes = self.limits.job_bytes if owner else KEPT_BYTES
            if counts[owner] > KEPT_JOBS or totals[owner] > most_bytes or time.time() - ended > KEPT_SECONDS:
                shutil.rmtree(self.path(serial), ignore_errors=True)

    def _serials(self) -> list[str]:
        with suppress(OSError):
            return os.listdir(self.folder)
        return []

    def _is_locked(self, serial: str) -> bool:
        try:
            with open(self.path(serial, "lock"), "rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def _content(self, serial: str, name: str) -> bytes:
        with suppress(FileNotFoundError), open(self.path(serial, name), "rb") as file:
            return file.read()
        return b""


class Recorder:
    """Keeps what a process prints and sends. It touches the disk only once the process is a job.

    A full disk costs a job its record, but never stops it.
    """

    def __init__(self, records: Records, name: str, serial: str, caller: str, owner: str = "") -> None:
        self.job = Job(name, serial, caller, time.time(), owner=owner)
        self._records, self._began = records, time.monotonic()
        self._lock: int | None = None
        self._early = bytearray()
        self._output_bytes = self._result_bytes = 0
        self._inflow = Inflow(ignore)
        self._is_private = False
        self._objects: dict[bytes, int] = {}
        self._parcels: list[tuple[bytes, list[int], bool]] = []

    @property
    def is_open(self) -> bool:
        return self._lock is not None

    @property
    def is_to_be_killed(self) -> bool:
        """Whether another kernel of this home has asked for that."""
        return self.is_open and os.path.exists(self._path("kill"))

    def open(self) -> None:
        """Make it a job, unless one of its name is running."""
        if self.is_open or self.job.state != "running":
            return
        name, records = self.job.name, self._records
        try:
            os.stat(records.home)  # A home that was deleted is not made anew.
            with files.locked(records.home):
                if name != self.job.serial and self._is_name_taken():
                    raise FamkeError(f'The job "{name}" is still running on {HOST}\nwait for it, or `famke kill` it')
                os.makedirs(self._path(""), 0o700)
                self._lock = os.open(self._path("lock"), os.O_RDWR | os.O_CREAT, 0o600)
                fcntl.flock(self._lock, fcntl.LOCK_EX)
                self._write("record", msgspec.json.encode(self.job))
        except (OSError, StoreError) as error:
            self._unlock()
            raise FamkeError(f"Cannot keep a job on {HOST}: {getattr(error, 'strerror', error)}") from None
        early, self._early = bytes(self._early), bytearray()
        was_cut, self._output_bytes = self._output_bytes > len(early), 0
        self._append(early, cuts=was_cut)

    def add_output(self, data: bytes) -> None:
        if self.is_open:
            self._append(data)
        else:
            self._output_bytes += len(data)
            self._early += data
            del self._early[:-EARLY_OUTPUT_BYTES]

    def add_piece(self, piece: Data) -> None:
        self._result_bytes += len(piece.data) + sum([len(each) for each in piece.objects if each not in self._objects])
        if self._result_bytes > RESULT_BYTES or self._is_private:
            self._parcels, self._objects, self._inflow = [], {}, Inflow(ignore)
        elif parcel := self._inflow.add(piece):
            self._is_private = parcel.data.startswith(PRIVATE)
            held = [self._objects.setdefault(each, len(self._objects)) for each in parcel.objects]
            self._parcels.append((parcel.data, held, parcel.is_trusted and not self.job.owner))

    def finish(self, state: JobState, reason: str | None) -> None:
        if not self.is_open:
            return
        try:
            if self._is_private:
                reason = reason or f"The job on {HOST} is done, but its result holds a secret, and is not kept"
            elif self._result_bytes <= RESULT_BYTES:
                self._write("result", msgspec.msgpack.encode(_Result(list(self._objects), self._parcels)))
            elif reason is None:
                reason = f"The job on {HOST} is done, but its result was over {RESULT_BYTES >> 20} MiB, and is not kept"
        except (OSError, StoreError) as error:
            reason = reason or f"The job on {HOST} is done, but its result could not be kept: {error}"
        self.job = replace(self.job, state=state, seconds=time.monotonic() - self._began, reason=reason)
        with suppress(OSError, StoreError, FamkeError):
            self._write("record", msgspec.json.encode(self.job))
        self._unlock()
        self._records.prune()

    def _is_name_taken(self) -> bool:
        name, owner = self.job.name, self.job.owner
        return any((job.name, job.owner, job.state) == (name, owner, "running") for job in self._records.all(owner))

    def _append(self, data: bytes, *, cuts: bool = False) -> None:
        with suppress(OSError):
            if self._output_bytes >= OUTPUT_BYTES:
                cuts, self._output_bytes = os.path.exists(self._path("output.old")), 0
                os.replace(self._path("output"), self._path("output.old"))
            if cuts:
                open(self._path("cut"), "wb").close()
            with open(self._path("output"), "ab") as file:
                self._output_bytes += file.write(data)

    def _write(self, name: str, data: bytes) -> None:
        disk.write_atomically(self._path(name), [data], mode=0o600)

    def _path(self, name: str) -> str:
        return self._records.path(self.job.serial, name)

    def _unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
