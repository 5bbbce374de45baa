"""The exceptions that a Python program sees."""

from __future__ import annotations


class EstherError(Exception):
    """The base of all that Esther raises."""


class Rejected(EstherError):
    """A line, a name or a type was refused before anything ran."""


class MissingName(Rejected, LookupError):
    """A name, type or class is not defined."""


class TypeMismatch(Rejected, TypeError):
    """Two types do not unify, or a Python value does not have the type that it should."""


class Failed(EstherError):
    """An evaluation failed. `kind` is what `errorKind` gives: "arithmetic", "io", "python" and so on."""

    def __init__(self, message: str, kind: str) -> None:
        super().__init__(message)
        self.kind = kind
        self._origin: tuple[object, Exception] | None = None
        """The linker and the Esther exception, which is raised again if this passes back through a plug-in."""

    def __reduce__(self) -> tuple[type[Failed], tuple[str, str]]:
        return Failed, (str(self), self.kind)
