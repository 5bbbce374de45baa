"""Maps machine code into this process, and calls it. The code only computes, so it runs in a dry run too."""

from __future__ import annotations

import ctypes
import errno
import mmap
import os
import struct
from _thread import _local
from collections.abc import Callable, Sequence

_STACK_MARGIN = 192 << 10
"""Room for the last frame of machine code, and for a signal handler on top of it."""
_MOST_STACK = 8 << 20
_PROCESS = ctypes.PyDLL(None, use_errno=True)


def _poll() -> None:
    """On entering any Python function, signal handlers and other threads get their turn."""


class _Stack(_local):
    """The lowest address that this thread's recursion may reach. Greenlets run on their thread's stack."""

    def __init__(self) -> None:
        attributes, low, size = (ctypes.c_uint64 * 16)(), ctypes.c_size_t(), ctypes.c_size_t()
        thread = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("pthread_self", _PROCESS))()
        self.limit = (1 << 64) - 1
        if _PROCESS.pthread_getattr_np(ctypes.c_void_p(thread), attributes) == 0:
            _PROCESS.pthread_attr_getstack(attributes, ctypes.byref(low), ctypes.byref(size))
            _PROCESS.pthread_attr_destroy(attributes)
            bottom = low.value + max(mmap.PAGESIZE, size.value - _MOST_STACK)
            # A stack grows on use, which a later `ulimit` could forbid. A system call that reads there grows it now.
            if _PROCESS.access(ctypes.c_void_p(bottom), os.F_OK) == 0 or ctypes.get_errno() != errno.EFAULT:
                self.limit = bottom + _STACK_MARGIN


class Runner:
    """Code takes a frame of 64-bit words: the stack's limit, the address of a table, two for itself, and its values.

    The table has a Python function to call now and then, and these C functions. If that call raises, so does the code.
    """

    def __init__(self, c_functions: Sequence[str]) -> None:
        libm = ctypes.CDLL("libm.so.6")
        found = [getattr(_PROCESS, name, None) or libm[name] for name in c_functions]
        self._table = (ctypes.c_void_p * (1 + len(found)))(id(_poll), *[ctypes.cast(f, ctypes.c_void_p) for f in found])
        self._stack = _Stack()

    def load(self, code: bytes, formats: str, words: int) -> Callable[[Sequence[int | float]], tuple[int, bytes]]:
        """Raise `OSError` where the system forbids executable memory. It is never writable at the same time."""
        memory = mmap.mmap(-1, len(code), flags=mmap.MAP_PRIVATE)
        memory.write(code)
        address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        if _PROCESS.mprotect(ctypes.c_void_p(address), ctypes.c_size_t(len(code)), mmap.PROT_READ | mmap.PROT_EXEC):
            raise OSError(ctypes.get_errno(), "Memory cannot be made executable")
        function = ctypes.PYFUNCTYPE(ctypes.c_int64)(address)
        function.owners = memory, self  # type: ignore[attr-defined]
        new_frame, fill = ctypes.c_char * (8 * words), struct.Struct("QQ16x" + formats).pack_into
        stack, table = self._stack, ctypes.addressof(self._table)

        def call(values: Sequence[int | float]) -> tuple[int, bytes]:
            fill(frame := new_frame(), 0, stack.limit, table, *values)
            return function(frame), frame.raw

        return call
