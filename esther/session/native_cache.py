"""Compiles hot code in a fork, keeps the machine code in the store's cache, and loads it from there.

A file is named for the IR, the kind of processor and the version of LLVM. It is never shipped, and one that is missing
or damaged is just made again. LLVM itself stays out of this process, which is so spared its memory and its faults.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cached_property, partial
from hashlib import sha256
from typing import TYPE_CHECKING, BinaryIO

from esther.compiler.native.builder import NotNative
from esther.compiler.native.operations import C_FUNCTIONS
from esther.compiler.native.tier import Call
from esther.system.interface import System
from esther.system.waiting import Waiter
from store import cache

if TYPE_CHECKING:
    from esther.system.machine_code import Runner

_PLATFORM = "Linux", "x86_64"


def llvm_version() -> str | None:
    """Return the version of llvmlite, which is quick to learn, or None if there is no native tier on this machine."""
    try:
        import llvmlite
    except ImportError:
        return None
    return str(llvmlite.__version__) if (os.uname().sysname, os.uname().machine) == _PLATFORM else None


class NativeCache:
    def __init__(self, folder: str, system: Callable[[], System]) -> None:
        self._folder, self._system = folder, system
        self._codes: dict[str, bytes] = {}
        self._version = llvm_version()

    @cached_property
    def _runner(self) -> Runner:
        from esther.system.machine_code import Runner

        return Runner(C_FUNCTIONS)

    def load(self, ir: str, formats: str, words: int, *, may_compile: bool) -> Call | None:
        if self._version is None:
            raise NotNative
        key = sha256(f"{_PLATFORM} {self._version} {ir}".encode()).hexdigest()
        path = os.path.join(self._folder, f"native-{key}")
        try:
            if not (code := self._codes.get(key) or cache.read(path)):
                if not may_compile:
                    return None
                code = self._codes[key] = self._compile(ir)
                self._system().files.write_store(partial(cache.write, path, code))
            return self._runner.load(code, formats, words)
        except (OSError, ImportError):  # No fork, no executable memory or no ctypes: the next try would end the same.
            self._version = None
            raise NotNative from None

    def _compile(self, ir: str) -> bytes:
        """It waits on its own, since no strand may run in the middle of arithmetic."""
        from esther.system import isolation

        try:
            with isolation.output_of(Waiter(self._system()), partial(_write_code, ir)) as output:
                return output.read()
        except (isolation.Failed, isolation.Exhausted) as error:
            raise NotNative from error


def _write_code(ir: str, output: BinaryIO) -> None:
    from esther.compiler.native.object_code import machine_code

    output.write(machine_code(ir))
