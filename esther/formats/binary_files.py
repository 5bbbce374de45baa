"""Python file objects, for a library that reads a binary format.

Such a library is never given a name, since it would then get round a dry run and the rights of a key.
"""

from __future__ import annotations

import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from esther.effects import file_io, text_decoding
from esther.effects.context import Context, reporting
from esther.system import files
from esther.system.interface import System
from esther.system.scratch import nameless_file


class _Reader(io.RawIOBase):
    def __init__(self, system: System, descriptor: int, size: int) -> None:
        self._files, self._descriptor, self._size, self._offset = system.files, descriptor, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._offset

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        offset += {os.SEEK_SET: 0, os.SEEK_CUR: self._offset, os.SEEK_END: self._size}[whence]
        self._files.seek(self._descriptor, offset)
        self._offset = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        data = self._files.read(self._descriptor, len(buffer))
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)


@contextmanager
def reading(context: Context, path: str) -> Iterator[BinaryIO]:
    """Give a file that can seek. A pipe or a `.gz` file is first unpacked into a temporary one."""
    system = context.system
    with reporting("read", path):
        if stat.S_ISREG(system.files.stat(path).st_mode) and not text_decoding.is_packed(b"", path):
            with files.opened(system, path, os.O_RDONLY | os.O_NONBLOCK) as descriptor:
                size = system.files.status(descriptor).st_size
                with io.BufferedReader(_Reader(system, descriptor, size)) as file:
                    yield file
            return
        with os.fdopen(nameless_file(), "w+b") as copy:
            with file_io.reading(context, path) as chunks:
                copy.writelines(text_decoding.unpacked(chunks, path))
            copy.seek(0)
            yield copy
