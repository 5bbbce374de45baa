"""How the shell's processes have ended, for the lines that Ctrl-Z has moved to copies of it.

Only the process that started another learns its end. So the shell appends each to a file without a name, which never
makes it wait for a copy that is stopped, and the copies look there.
"""

from __future__ import annotations

import os
import signal
from collections.abc import Callable
from contextlib import suppress

from msgspec import msgpack

from esther.system.interface import System
from esther.system.scratch import nameless_file, write_at
from famke.wire import framing

_CHUNK = 1 << 20


class Endings:
    """A process is named by its number, and has an exit code; or by its name in Famke, and has an encoded result."""

    def __init__(self, system: System) -> None:
        self._system, self._shell = system, system.processes.process_id()
        self._file: int | None = None
        self._offset = self._readers = 0
        self._unread, self._known = bytearray(), dict[int | str, int | bytes]()
        self._is_gathering = False
        self.sources: list[Callable[[], None]] = []
        """These post what no signal tells of."""

    # In the shell

    def add_reader(self) -> None:
        """Call this before the fork. The copy reads what is posted from now on."""
        if self._file is None:
            self._file, self._offset = nameless_file(), 0
        self._readers += 1

    def remove_reader(self) -> None:
        self._readers -= 1
        if not self._readers and self._file is not None:
            file, self._file, self.sources = self._file, None, []
            self._system.files.close(file)

    def post(self, process: int | str, ending: int | bytes) -> None:
        if self._file is not None and self._is_in_shell:
            record = framing.framed(msgpack.encode((process, ending)))
            offset, self._offset = self._offset, self._offset + len(record)
            write_at(self._file, offset, record)

    def gather(self) -> None:
        """Call this where the shell has nothing half done."""
        if self._is_in_shell and not self._is_gathering:
            try:
                self._is_gathering = True
                for source in self.sources:
                    source()
            finally:
                self._is_gathering = False

    # In a copy

    def find(self, process: int | str) -> int | bytes | None:
        while self._file is not None and (data := os.pread(self._file, _CHUNK, self._offset)):
            self._unread += data
            self._offset += len(data)
        while record := framing.take(self._unread):
            name, self._known[name] = msgpack.decode(record)
        return self._known.get(process)

    def ask(self) -> None:
        """Have the shell `gather`."""
        with suppress(OSError):
            if not self.is_abandoned:
                self._system.processes.kill(self._shell, signal.SIGCHLD)

    @property
    def is_abandoned(self) -> bool:
        """Whether the shell has ended, so that nothing more will be posted."""
        return os.getppid() != self._shell

    @property
    def _is_in_shell(self) -> bool:
        return self._system.processes.process_id() == self._shell
