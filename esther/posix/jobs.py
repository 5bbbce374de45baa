"""The job table."""

from __future__ import annotations

from msgspec import Struct

from esther.posix.errors import ShellError
from esther.posix.syntax import tree

_TABLE_LIMIT = 1024


class Job(Struct, eq=False):
    """`statuses` has each process in the order of the pipeline, with None until it ends."""

    command: tree.Command
    statuses: dict[int, int | None]
    group: int | None = None  # Only under job control.
    number: int = 0
    stopped_by: int | None = None
    needs_report: bool = False
    was_warned_of: bool = False
    is_ours: bool = True  # A subshell can list its parent's jobs, but not wait for them.

    @property
    def is_done(self) -> bool:
        return None not in self.statuses.values()

    @property
    def text(self) -> str:
        from esther.posix.syntax.printer import show_line

        return show_line(self.command)


class Jobs:
    """`table` is in order of use, so its last is the current job unless another is stopped."""

    def __init__(self) -> None:
        self.table: list[Job] = []
        self.ended: dict[int, int] = {}  # The statuses of processes whose jobs have left the table.
        self.terminal: int | None = None  # Its key in `Shell.private`, while job control is on.
        self.original_group = 0  # The process group that had the terminal before that.

    def add(self, job: Job) -> None:
        """Enter a job, or make it the current one."""
        if job in self.table:
            self.table.remove(job)
        else:
            self.table = [each for each in self.table if each.is_ours]
            if len(self.table) >= _TABLE_LIMIT:
                for each in [each for each in self.table if each.is_done]:
                    self.retire(each)
            job.number = max((each.number for each in self.table), default=0) + 1
        self.table.append(job)

    def retire(self, job: Job) -> None:
        self.table.remove(job)
        self.ended.update({process: status for process, status in job.statuses.items() if status is not None})

    def mark_reported(self, job: Job) -> None:
        job.needs_report = False
        if job.is_done:
            self.retire(job)

    def ranked(self) -> list[Job]:
        """Return the current job, the previous one, and the rest."""
        newest_first = self.table[::-1]
        return sorted(newest_first, key=lambda job: job.stopped_by is None)

    def find(self, name: str) -> Job:
        """Return the job that `%1`, `%+`, `%-`, `%prefix` or `%?part` names."""
        key = name.removeprefix("%")
        if key in ("", "%", "+", "-"):
            found = self.ranked()[1:2] if key == "-" else self.ranked()[:1]
        elif key.isdecimal():
            found = [job for job in self.table if str(job.number) == key]
        elif key.startswith("?"):
            found = [job for job in self.table if key[1:] in job.text]
        else:
            found = [job for job in self.table if job.text.startswith(key)]
        if len(found) != 1:
            raise ShellError(f"{name}: {'names more than one job' if found else 'no such job'}")
        return found[0]

    def seen_from_subshell(self) -> Jobs:
        seen = Jobs()
        seen.table = [
            Job(job.command, dict(job.statuses), job.group, job.number, job.stopped_by, is_ours=False)
            for job in self.table
        ]
        return seen
