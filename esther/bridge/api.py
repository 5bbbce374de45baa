"""`esther.evaluate`, `esther.load` and `esther.save`. Each call opens the store anew, as `esther -c` does."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

from esther.bridge import hints
from esther.bridge.annotations import Untypable
from esther.bridge.boundary import rejection
from esther.bridge.conversion import short_repr, to_esther
from esther.bridge.errors import MissingName, Rejected, TypeMismatch
from esther.bridge.functions import call_live, export
from esther.bridge.inference import scheme_of
from esther.bridge.linked_plugins import LinkedPlugins
from esther.compiler.annotator.sealing import seal
from esther.compiler.core import tree as core
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.lexer import plain_tokens
from esther.compiler.typecheck.annotations import TypeReader
from esther.effects import dynamic_io
from esther.session import actions
from esther.session.check import Scope, check_expression, only_expression
from esther.session.output.display import Display
from esther.session.plan import Evaluate, Plan
from esther.session.run import warn
from esther.session.saving.publish import publish
from esther.session.session import Session
from esther.session.workspace import Workspace
from esther.system.real.system import RealSystem
from store.encoding.entries import Entry, Fixity, ValueName
from store.errors import Unreadable
from store.model import matching, types
from store.model.notation import show_scheme
from store.model.types import Scheme, Type
from store.model.unify import unifies
from store.model.values import Closure, Dynamic, Value
from store.names.home import default_home

_FILE_SUFFIX = ".dyn"


def evaluate(line: str) -> Any:
    """Run a line as the shell would, and return its value. An action is run, and gives its result.

    A definition is saved, and gives None. Of several lines, the last gives the value.

    Raises `Rejected` if the line does not check, and `Failed` if its evaluation fails.
    """
    _expect_text("line", line)
    with _opened() as session:
        session.run_line(line, is_last=True)
        return session.take_result()


def load(name: str | os.PathLike[str], type_text: str | None = None, *, trusted: bool = False) -> Any:
    """Return the value of a stored name, or of a file if the name ends in `.dyn`. An action is not run.

    The value is specialised to `type_text`, in which a variable matches any type. A file from outside the store
    that holds Python code is loaded only if it is `trusted`.

    Raises `MissingName` if there is no such name, and `TypeMismatch` if the types do not unify.
    """
    name = _name_or_path(name)
    with _opened() as session:
        wanted = types.Var() if type_text is None else matching.opened(session.read_type(type_text))
        return session.load_file(name, wanted, trusted) if name.endswith(_FILE_SUFFIX) else session.load(name, wanted)


def save(name: str | os.PathLike[str], value: object, type_text: str | None = None) -> None:
    """Save a Python value or function under a name, or in a self-contained file if the name ends in `.dyn`.

    Without `type_text`, a function's type comes from its annotations and any other value's from its contents.

    Raises `Rejected` if the name is not an Esther name or no type can be found, `TypeMismatch` if the value does
    not have the type, and `Failed` if it cannot be pickled or written.
    """
    name = _name_or_path(name)
    if not name.endswith(_FILE_SUFFIX) and not _is_name(name):
        raise Rejected(f"{name!r} is neither an Esther name nor a path that ends in {_FILE_SUFFIX}")
    with _opened() as session:
        try:
            scheme = scheme_of(value) if type_text is None else session.read_type(type_text)
        except Untypable as cause:
            hint = "give the type as the third argument"
            raise Rejected(f"No Esther type is known for {short_repr(value)}: {cause}\n{hint}") from None
        session.store(name, value, scheme, type_text or "")


def _expect_text(what: str, given: object) -> None:
    if not isinstance(given, str):
        raise TypeMismatch(f"The {what} should be a str, not {short_repr(given)}")


def _name_or_path(name: str | os.PathLike[str]) -> str:
    if not isinstance(name, os.PathLike):
        _expect_text("name", name)
        return name
    if not (path := os.fsdecode(name)).endswith(_FILE_SUFFIX):
        raise Rejected(f"The name of a file must end in {_FILE_SUFFIX}, and {path!r} does not")
    return path


def _is_name(text: str) -> bool:
    with suppress(Problem, ValueError):
        first, *rest = plain_tokens(text)
        return len(rest) == 1 and first.kind in ("NAME", "SYMBOL") and first.value == text != "_"
    return False


@contextmanager
def _opened() -> Iterator[_PythonSession]:
    session = _PythonSession(Workspace(default_home(), RealSystem()))
    with closing(session.workspace), session.boundary.entering():
        yield session
        session.workspace.context.conclude()


class _LastResult(Display):
    """Keeps the last result, with a way to evaluate it anew if there is one, and shows nothing."""

    kept: tuple[Value, Scheme, Callable[[], Value] | None] | None = None

    def line(self, text: str) -> None:
        self.kept = None

    def result(self, value: Value, scheme: Scheme, **_: object) -> None:
        self.kept = None if scheme.context else (value, scheme, None)


class _PythonSession(Session):
    """A session whose user is a Python program."""

    def __init__(self, workspace: Workspace) -> None:
        self.last = _LastResult(workspace.system, "value")
        super().__init__(workspace, self.last)
        workspace.linker.may_run_ahead = False  # Python can tell an evaluated list from a lazy one.
        plugins = LinkedPlugins.of(workspace.linker)
        self.converters, self.boundary = plugins.converters, plugins.boundary.nested(workspace.context)

    def scope(self, *, will_run: bool = True) -> Scope:
        """Python passes no dictionaries, so a function's overloading is settled as a value's is."""
        return super().scope(will_run=will_run).settling(True)

    def run(self, plan: Plan) -> None:
        if not isinstance(plan, Evaluate):
            super().run(plan)
            return
        warn(plan.warnings, self)
        make, scheme = partial(self.linker.unshared, plan.code.ref), plan.code.scheme
        if (result := actions.result_scheme(scheme)) is None:
            self.last.kept = make(), scheme, make
        else:
            self.last.kept = actions.run(make(), scheme, self.workspace.context), result, None

    def take_result(self) -> Any:
        kept, self.last.kept = self.last.kept, None
        return None if kept is None else self.exported(*kept)

    def exported(self, value: Value, scheme: Scheme, rebuild: Callable[[], Value] | None) -> Any:
        return export(self.converters(scheme.body, hints.NATURAL), value, self.boundary, rebuild)

    def read_type(self, text: str) -> Scheme:
        _expect_text("type", text)
        expr = only_expression(self.workspace, f"it :: {text}")
        if not isinstance(expr, tree.Annotated) or expr.annotation.context:
            raise Rejected(f"A type without a context is needed, not `{text}`")
        with self.workspace.reading(self.layers()) as environment:
            scheme = TypeReader(environment).signature(expr.annotation).scheme
            self.workspace.pool.closure(types.digests(scheme.body))
        return scheme

    def load(self, name: str, wanted: Type) -> Any:
        with self.workspace.reading(self.layers()) as environment:
            meaning = environment.find(ValueName, name) if _is_name(name) else None
            if meaning is None:
                raise rejection(Problem("undefined", None, environment.suggestion(name), name=name))
            self.workspace.fetch(environment, Entry(meaning))
            environment.mentions.append((Span(Source(name), 0, len(name)), name))
            self.workspace.warn_of_behind(environment, is_deep=True)
        warn(environment.warnings, self)
        scheme = self._unified(f"`{name}`", meaning.scheme, wanted)
        if meaning.scheme.context:
            meaning = self._with_instances(name, meaning, scheme)
            scheme = meaning.scheme
        make = partial(self.linker.unshared, meaning.ref)
        return self.exported(make(), scheme, make)

    def load_file(self, path: str, wanted: Type, trusted: bool) -> Any:
        if not os.path.lexists(path):
            raise MissingName(f"There is no file {path}")
        try:
            dynamic = dynamic_io.read_dynamic(self.workspace.context, path, trusted=trusted)
        except Unreadable as error:
            raise Rejected(str(error).replace("`loadTrusted`", "`trusted=True`")) from None
        scheme = self._unified(path, dynamic.scheme, wanted)
        make = partial(self.linker.unshared, self.linker.describe(dynamic.value)[0])
        return self.exported(dynamic.value, scheme, make)

    def _unified(self, name: str, scheme: Scheme, wanted: Type) -> Scheme:
        fresh: dict[Type, Type] = {variable: types.Var() for variable in types.unknowns(wanted)}
        both = types.rewrite(wanted, lambda leaf: fresh.get(leaf, leaf))
        if not unifies(both, matching.opened(scheme)):
            raise TypeMismatch(dynamic_io.disagreement(self.workspace.pool, scheme, wanted, name))
        return types.quantify(types.unknowns(both), both)

    def _with_instances(self, name: str, meaning: ValueName, scheme: Scheme) -> ValueName:
        """Have the checker choose the instances, by passing the name through an identity of the narrower type."""
        own = Scheme(scheme.count, types.function([scheme.body], scheme.body))
        narrow = ValueName(own, seal([core.Lambda(("x",), core.Var("x"))], [own], self.linker.verifier)[0])
        span, hidden = Span(Source(name), 0, len(name)), "narrowed to"
        argument = tree.Chain(span, (tree.Name(span, name),), enclosed=True)
        scope = self.scope().under({hidden: Entry(narrow), name: Entry(meaning)})
        try:
            return check_expression(tree.Chain(span, (tree.Name(span, hidden), argument)), scope).code
        except Problem as problem:
            problem.headline.span, problem.notes = None, [Note("has-type", name=name, type=meaning.scheme)]
            raise TypeMismatch(f"{rejection(problem)}\n  it is asked for as {show_scheme(scheme)}") from None

    def store(self, name: str, item: object, scheme: Scheme, type_text: str) -> None:
        converter = self.converters(matching.opened(scheme), hints.WHOLE)
        value = to_esther(converter, item, self.boundary, f"`{name}` should be")
        if name.endswith(_FILE_SUFFIX):
            dynamic_io.write_dynamic(self.workspace.context, name, Dynamic(value, scheme))
            return
        if type(value) is Closure and value.code is call_live:
            value.held[0].callee = value.held[0].callee._replace(name=name)
        doc = inspect.getdoc(item) if inspect.isroutine(item) else None
        self.workspace.store.create()
        fixity = Fixity() if plain_tokens(name)[0].kind == "SYMBOL" else None
        publish(
            {name: Entry(ValueName(scheme, self.linker.freeze(value, scheme)), doc or "", fixity=fixity)},
            self,
            type_text,
        )
