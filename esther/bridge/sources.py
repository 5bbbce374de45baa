"""Finds the source of Python functions and classes, and makes sure that it is what they were compiled from."""

from __future__ import annotations
import __future__

import ast
import dis
import linecache
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType
from typing import Any

from esther.bridge.rebuilding import Snippet, codes_in

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_FUTURE = __future__.annotations.compiler_flag


class NoSource(Exception):
    """Says what cannot be rebuilt."""


class Sources:
    """Reads each file once."""

    def __init__(self) -> None:
        self._file = cache(_read)

    def function(self, code: CodeType) -> Snippet:
        file = self._file(code.co_filename)
        if file is not None and code in file.codes and (node := file.function(code)) is not None:
            snippet = Snippet(file.text_of(node), code.co_freevars, file.flags)
            again = snippet.compile()  # Taken out of a class, a function's private names would differ.
            if (again.co_freevars, set(again.co_names)) == (code.co_freevars, set(code.co_names)):
                return snippet
        raise NoSource(f"the source of `{code.co_name}` could not be found")

    def class_statement(self, kind: type) -> tuple[Snippet, dict[str, Any], dict[str, Any]]:
        """Return a class statement, the values that it needs in order to run, and those that its methods need."""
        module = sys.modules.get(kind.__module__)
        file = self._file(getattr(module, "__file__", None) or "")
        found = [node for name, node in _classes(file.tree) if name == kind.__qualname__] if file else []
        methods = [each for each in _methods(kind) if file and each.__code__.co_filename == file.name]
        if file is None or len(found) != 1 or any(each.__code__ not in file.codes for each in methods):
            raise NoSource(f"the source of the class `{kind.__name__}` could not be found")
        scope = vars(module) | {base.__name__: base for base in kind.__bases__ if "<locals>" in base.__qualname__}
        for method in methods:
            for name, cell in zip(method.__code__.co_freevars, method.__closure__ or (), strict=True):
                with suppress(ValueError):
                    scope[name] = cell.cell_contents
        snippet = Snippet(file.text_of(found[0]), (), file.flags)
        steps = [step for code in codes_in(snippet.compile()) for step in dis.get_instructions(code)]

        def loaded_by(operation: str) -> dict[str, Any]:
            return {
                step.argval: scope[step.argval] for step in steps if step.opname == operation and step.argval in scope
            }

        early = {name: value for name, value in loaded_by("LOAD_NAME").items() if value is not kind}
        # Decorators look the class's module up, and the original may be gone.
        return snippet, early | {"__name__": "__main__"}, loaded_by("LOAD_GLOBAL")


def _read(name: str) -> _File | None:
    linecache.checkcache(name)
    with suppress(SyntaxError, ValueError):
        return _File(name, linecache.getlines(name))
    return None


class _File:
    def __init__(self, name: str, lines: list[str]) -> None:
        self.name, self.lines = name, lines
        self.tree = ast.parse("".join(lines))
        whole = compile(self.tree, name, "exec", dont_inherit=True)
        self.codes, self.flags = list(codes_in(whole)), whole.co_flags & _FUTURE

    def function(self, code: CodeType) -> _Function | None:
        """Of several lambdas on a line, it is the innermost whose body holds some of the code's instructions."""
        nodes = [
            node
            for node in ast.walk(self.tree)
            if isinstance(node, _Function)
            and (getattr(node, "name", "<lambda>"), _first_line(node)) == (code.co_name, code.co_firstlineno)
        ]
        if len(nodes) > 1:
            nodes = [node for node in nodes if isinstance(node, ast.Lambda) and _holds_some(node.body, code)]
        return nodes[-1] if nodes else None

    def text_of(self, node: _Function | ast.ClassDef) -> str:
        if isinstance(node, ast.Lambda):
            return f"({ast.get_source_segment(''.join(self.lines), node)})"
        return "".join(self.lines[_first_line(node) - 1 : node.end_lineno])


def _first_line(node: _Function | ast.ClassDef) -> int:
    return node.lineno if isinstance(node, ast.Lambda) else min(each.lineno for each in (node, *node.decorator_list))


def _holds_some(body: ast.expr, code: CodeType) -> bool:
    first, last = (body.lineno, body.col_offset), (body.end_lineno or 0, body.end_col_offset or 0)
    spans = [((line or 0, start or 0), (until or 0, end or 0)) for line, until, start, end in code.co_positions()]
    return any(first <= start < end <= last for start, end in spans)


def _classes(node: ast.AST, prefix: str = "") -> Iterator[tuple[str, ast.ClassDef]]:
    """Yield the class statements under a node, with their qualified names."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ClassDef):
            yield prefix + child.name, child
            yield from _classes(child, f"{prefix}{child.name}.")
        elif isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef):
            yield from _classes(child, f"{prefix}{child.name}.<locals>.")
        elif not isinstance(child, ast.expr):
            yield from _classes(child, prefix)


def _methods(kind: type) -> list[FunctionType]:
    members = [each.fget if isinstance(each, property) else each for each in vars(kind).values()]
    members = [each.__func__ if isinstance(each, staticmethod | classmethod) else each for each in members]
    return [each for each in members if isinstance(each, FunctionType)]
