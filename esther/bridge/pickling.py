"""Two ways to pickle a plug-in: with bytecode, for this version of Python, and with source, for any other.

Both carry the user's own code by value, so that it outlives its files. The standard library and installed
packages are referred to by name. An Esther value that the code holds goes in as a self-contained dynamic.
"""

from __future__ import annotations

import collections
import functools
import io
import os
import pathlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from esther.bridge import rebuilding
from esther.bridge.handles import Handle
from esther.bridge.rebuilding import Snippet
from esther.bridge.sources import NoSource, Sources

_PROTOCOL = 5
_OURS = ("esther", "famke", "store", "cloudpickle")
_HEAP_TYPE = 1 << 9
_REGISTRY = threading.RLock()
"""cloudpickle has one list, for the whole process, of the modules that it carries by value."""


def own_modules() -> list[ModuleType]:
    """Return the imported modules that are neither Python's nor installed."""
    return [module for name, module in list(sys.modules.items()) if _is_own(name, module)]


def _is_own(name: str, module: object) -> bool:
    if _is_standard(name) or not isinstance(module, ModuleType):
        return False
    # Asking a lazy module for an attribute would load it.
    known = object.__getattribute__(module, "__dict__")
    path = known.get("__file__") or ""
    is_installed = {"site-packages", "dist-packages"} & set(path.split(os.sep))
    return known.get("__name__") == name and path.endswith(".py") and not is_installed


def _is_standard(module: str) -> bool:
    package = module.partition(".")[0]
    return package in sys.stdlib_module_names or package in _OURS


@contextmanager
def by_value(modules: list[ModuleType]) -> Iterator[None]:
    with _REGISTRY:
        already = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in already]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            yield
        finally:
            for module in added:
                if module.__name__ in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.unregister_pickle_by_value(module)


class BytecodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer, _PROTOCOL)

    def dumps(self, item: object) -> bytes:
        self.dump(item)
        return self._buffer.getvalue()

    def persistent_id(self, item: object) -> object:
        if isinstance(item, Handle) and not item._is_pure_esther():
            raise TypeError(f"{item!r} may hold Python objects")
        return item._serialised() if isinstance(item, Handle) else None

    def reducer_override(self, item: Any) -> Any:
        # A cached function would otherwise go by its name, wherever it is defined.
        if isinstance(item, functools._lru_cache_wrapper) and not _is_standard(item.__module__):
            parameters = item.cache_parameters()
            return rebuilding.cached, (item.__wrapped__, parameters["maxsize"], parameters["typed"])
        reduction = super().reducer_override(item)
        return _untracked(reduction) if _is_class_by_value(item, reduction) else reduction


class SourcePickler(BytecodePickler):
    """Writes a number in place of each piece of code, and gathers their source in `snippets`. May raise `NoSource`."""

    def __init__(self) -> None:
        super().__init__()
        self.snippets: dict[Snippet, int] = {}
        self._sources = Sources()

    def persistent_id(self, item: object) -> object:
        if isinstance(item, CodeType):
            item = self._sources.function(item)
        if isinstance(item, Snippet):
            return self.snippets.setdefault(item, len(self.snippets))
        return super().persistent_id(item)

    def reducer_override(self, item: Any) -> Any:
        reduction = super().reducer_override(item)
        if not isinstance(item, type):
            _check_is_data(item)
        elif _is_class_by_value(item, reduction):
            return self._class(item)
        elif item.__module__.startswith("pathlib."):  # Only some versions have that module.
            return getattr, (pathlib, item.__name__)
        return reduction

    def _class(self, kind: Any) -> tuple[object, ...]:
        try:
            statement, namespace, later = self._sources.class_statement(kind)
        except NoSource:
            if "__annotations__" in vars(kind) or "_field_defaults" not in vars(kind):
                raise
            factory = functools.partial(collections.namedtuple, defaults=list(kind._field_defaults.values()))
            return factory, (kind.__name__, kind._fields)
        arguments = statement, kind.__name__, namespace
        return rebuilding.define_class, arguments, (namespace, later), None, None, rebuilding.bind_names


def _is_class_by_value(item: object, reduction: object) -> bool:
    return isinstance(item, type) and reduction is not NotImplemented and bool(item.__flags__ & _HEAP_TYPE)


def _untracked(reduction: tuple[Any, ...]) -> tuple[Any, ...]:
    """Drop the random id by which cloudpickle would find the original class again, and overwrite its methods."""
    make, (*arguments, tracking_id, extra), *rest = reduction
    return (make, (*arguments, None, extra), *rest) if isinstance(tracking_id, str) else reduction


def _check_is_data(item: object) -> None:
    """A package's objects pickle themselves as they please, and some do so with bytecode."""
    name = type(item).__module__
    module = sys.modules.get(name)
    is_known = module is None or name == "__main__" or _is_standard(name) or _is_own(name, module)
    if not is_known and not isinstance(item, FunctionType | ModuleType):
        raise NoSource(f"it holds a {name}.{type(item).__name__}, which is not plain data")
