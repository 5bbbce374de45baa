"""Python code made again from its source. Stored plug-ins name the functions here, so their names stay."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from msgspec import Struct


class Snippet(Struct, frozen=True):
    """A `def`, a lambda in brackets, or a class statement, indented as it was written.

    `free` are the variables that a function takes from those around it, and `flags` the `__future__` features in force.
    """

    text: str
    free: tuple[str, ...] = ()
    flags: int = 0

    def compile(self) -> CodeType:
        """Return a function's own code, or the code of a class statement. Nothing is run."""
        is_indented = self.text[:1].isspace()
        statement: Any = ast.parse("if 1:\n" * is_indented + self.text).body[0]
        statement = statement.body[0] if is_indented else statement
        if isinstance(statement, ast.ClassDef):
            return self._compiled(statement)
        function: Any = statement.value if isinstance(statement, ast.Expr) else statement
        function.args.defaults, function.args.kw_defaults = [], [None] * len(function.args.kwonlyargs)
        function.decorator_list, function.type_params = [], []
        name = getattr(function, "name", "<lambda>")
        own = f"global {name}" if name.isidentifier() and name not in self.free else "pass"
        around: Any = ast.parse(f"def around({', '.join(self.free)}): {own}").body[0]
        around.body.append(statement)
        _, _, *inner = codes_in(self._compiled(around))
        return next(code for code in inner if code.co_name == name)

    def _compiled(self, statement: ast.stmt) -> CodeType:
        code: CodeType = compile(ast.Module([statement], []), "<plug-in>", "exec", self.flags, dont_inherit=True)
        return code


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and all those inside it, parents first."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def define_class(statement: CodeType, name: str, namespace: dict[str, Any]) -> object:
    exec(statement, namespace)
    return namespace[name]


def bind_names(_: object, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    """Give a class what its methods use. That may include instances of it, and so cannot be there before it is."""
    namespace, names = state
    namespace |= names


def cached(function: Callable[..., object], size: int | None, is_typed: bool) -> Callable[..., object]:
    return lru_cache(size, is_typed)(function)
