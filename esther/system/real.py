"""The operating system itself."""

from __future__ import annotations

import os
from collections.abc import Mapping


class RealSystem:
    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        return os.open(path, flags, mode)

    def read(self, descriptor: int, size: int) -> bytes:
        return os.read(descriptor, size)

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        return os.write(descriptor, data)

    def sync(self, descriptor: int) -> None:
        os.fsync(descriptor)

    def close(self, descriptor: int) -> None:
        os.close(descriptor)

    def stat(self, path: str) -> os.stat_result:
        return os.stat(path)

    def real_path(self, path: str) -> str:
        return os.path.realpath(path)

    def change_mode(self, path: str, mode: int) -> None:
        os.chmod(path, mode)

    def rename(self, old: str, new: str) -> None:
        os.replace(old, new)

    def unlink(self, path: str) -> None:
        os.unlink(path)

    def process_id(self) -> int:
        return os.getpid()

    def working_directory(self) -> str:
        return os.getcwd()

    def environment(self) -> Mapping[str, str]:
        return os.environ
