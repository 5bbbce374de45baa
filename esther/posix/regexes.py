"""Extended regular expressions, for `=~`. The C library matches them, as for bash: Python's take no longest match."""

from __future__ import annotations

import ctypes
import re
import weakref
from collections.abc import Iterable
from functools import lru_cache

from esther.posix.errors import UsageError
from esther.system import files

GROUP_LIMIT = 1000
"""The library recurses on the C stack."""

_LIBRARY = ctypes.CDLL(None)
_OFFSET = ctypes.c_int if hasattr(_LIBRARY, "gnu_get_libc_version") else ctypes.c_long
_EXTENDED, _IGNORES_CASE = 1, 2
_TOKEN = re.compile(r"(?s)\\.|\[\^?+\]?+(?:\[([:.=]).*?\1\]|[^]])*+(?:\]|(?P<open>\Z))|.")


def source_of(pieces: Iterable[tuple[str, bool]]) -> str:
    """Join texts, each with whether it is quoted and so matches only itself. Within brackets that needs no escape."""
    source = ""
    for text, is_quoted in pieces:
        is_escaped = is_quoted and not any(token["open"] is not None for token in _TOKEN.finditer(source))
        source += re.sub(r"[\\.[()*+?{|^$]", r"\\\g<0>", text) if is_escaped else text
    return source


def search(source: str, text: str, *, ignores_case: bool = False) -> list[str]:
    """Return the first match and its groups, or nothing."""
    regex, data = _compiled(source, ignores_case), files.encode(text)
    offsets = (_OFFSET * (2 * regex.spans))()
    if _LIBRARY.regexec(regex.buffer, data, ctypes.c_size_t(regex.spans), offsets, 0):
        return []
    return [files.decode(data[start:end]) for start, end in zip(offsets[::2], offsets[1::2], strict=True)]


class _Regex:
    def __init__(self, source: str, ignores_case: bool) -> None:
        self.spans = 1 + sum(token[0] == "(" for token in _TOKEN.finditer(source))
        if self.spans > GROUP_LIMIT + 1:
            raise UsageError(f"a regular expression has more than {GROUP_LIMIT} groups")
        self.buffer = (ctypes.c_void_p * 64)()  # More than any system's `regex_t`.
        if code := _LIBRARY.regcomp(self.buffer, files.encode(source), _EXTENDED | _IGNORES_CASE * ignores_case):
            message = ctypes.create_string_buffer(200)
            _LIBRARY.regerror(code, self.buffer, message, ctypes.c_size_t(len(message)))
            raise UsageError(f"`{source}` is not a regular expression: {files.decode(message.value)}")
        weakref.finalize(self, _LIBRARY.regfree, self.buffer)


_compiled = lru_cache(maxsize=64)(_Regex)
