"""Esther: a typed, lazy, functional shell. docs/python.md describes its use from Python.

The shell imports this module at every start, so nothing is loaded until it is asked for.
"""

TYPE_CHECKING = False

__all__ = [
    "IO",
    "Data",
    "Dynamic",
    "EstherError",
    "Failed",
    "Function",
    "LazyList",
    "MissingName",
    "Opaque",
    "Rejected",
    "TypeMismatch",
    "evaluate",
    "load",
    "save",
]

if TYPE_CHECKING:
    from esther.bridge.annotations import IO
    from esther.bridge.api import evaluate, load, save
    from esther.bridge.data import Data, Dynamic
    from esther.bridge.errors import EstherError, Failed, MissingName, Rejected, TypeMismatch
    from esther.bridge.functions import Function
    from esther.bridge.handles import Opaque
    from esther.bridge.lists import LazyList
else:
    _HOMES = {
        "annotations": "IO", "api": "evaluate load save", "data": "Data Dynamic", "functions": "Function",
        "errors": "EstherError Failed MissingName Rejected TypeMismatch", "handles": "Opaque", "lists": "LazyList",
    }  # fmt: skip

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(__import__(f"esther.bridge.{module}", fromlist=[name]), name)
        raise AttributeError(f"module 'esther' has no attribute {name!r}")

    def __dir__():
        return __all__
