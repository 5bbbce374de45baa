"""The store's errors. The text of each is a whole message, and names the file concerned."""

import sys
from types import TracebackType

REPAIR_ADVICE = "`esther store repair` installs the library again, and mends the objects that it has copies of"
_AMPLE_RECURSION = 2_000_000
"""Python frames enough for the deepest nesting that the format allows."""


class StoreError(Exception):
    """The base of all that the store reports."""


class Malformed(StoreError):
    """Invalid bytes. The caller that knows their file turns this into `Damaged`."""


class Damaged(StoreError):
    def __init__(self, path: str, cause: object) -> None:
        super().__init__(f"{path} is damaged: {cause}")
        self.path = path


class Unreadable(StoreError):
    """A file that is sound as far as we can tell, but not ours to read: foreign, or of a newer format."""


class TooNew(Unreadable):
    def __init__(self, path: str, version: int, known: int) -> None:
        super().__init__(f"{path} has the newer format {version}\nthis Esther reads up to format {known}: upgrade it")


class Missing(StoreError):
    def __init__(self, path: str) -> None:
        super().__init__(f"The object {path} is missing\n{REPAIR_ADVICE}")
        self.path = path


class Inaccessible(StoreError):
    def __init__(self, verb: str, path: str, cause: OSError) -> None:
        super().__init__(f"Cannot {verb} {path}: {cause.strerror or cause}")


class Unsavable(StoreError):
    def __init__(self, what: str) -> None:
        super().__init__(f"Cannot save or send {what}")


class HoldsSecret(StoreError):
    def __init__(self, verb: str = "save", hint: str = "") -> None:
        hint = hint or "keep the action that reads it instead, as in `f = readSecret file >>= ...`; `let` saves nothing"
        super().__init__(f"Cannot {verb} a secret, or anything that holds one\n{hint}")


class Decoding:
    """A context manager around the decoding of a file, which puts the file's name in any error."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, Malformed):
            raise Damaged(self.path, error) from None
        if isinstance(error, RecursionError) and sys.getrecursionlimit() < _AMPLE_RECURSION:
            raise Unreadable(f"{self.path} is nested more deeply than Python's recursion limit allows") from None
