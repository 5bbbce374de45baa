"""Turns a function with the words of a command into an ordinary application, which is then checked like any other.

Words never become source. Those that are known beforehand are converted here, and bound to names that no user can
write. If one is a splice, or a list comes from standard input, a primitive converts them when the line runs.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cache

from msgspec import to_builtins

from esther.compiler.annotator.sealing import seal
from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.scope import Scope
from esther.compiler.syntax import tree
from esther.compiler.typecheck.state import DECODE
from esther.formats import standard_input
from esther.formats.command_line import HELP, HelpWanted, Misuse
from esther.formats.function_arguments import FunctionLine, packed_type
from esther.runtime.failures import as_error
from esther.session import actions
from esther.session.parameters import Parameters
from esther.session.workspace import Workspace
from esther.stdlib.primitives.commands import from_words
from store.encoding import objects
from store.encoding.entries import Entry, ValueName
from store.model import types, values
from store.model.types import COMMAND, STRING, Constraint, Scheme, Type
from store.model.values import Raised, Value

_UNKNOWN = "0"
"""Stands for a word that only running the line can give."""


def find(environment: Environment, name: tree.Name) -> ValueName:
    if name.text and "\0" not in name.text and (meaning := environment.find(ValueName, name.text)):
        return meaning
    raise Problem("undefined", None, environment.suggestion(name.text), name=name.text)


def name_of(text: str) -> tree.Name:
    return tree.Name(Span(Source(text), 0, len(text)), text)


def line_of(workspace: Workspace, environment: Environment, name: tree.Name) -> FunctionLine:
    """Return a name's command line, as its help shows it."""
    find(environment, name)
    parameters = Parameters(workspace, environment, name, is_piped=False)
    try:
        parameters.settle(None)
        return parameters.line()
    except Raised as error:
        raise _uncallable(environment, name, error) from None


def _uncallable(environment: Environment, name: tree.Name, error: Raised) -> Problem:
    typed = Note("has-type", name=name.text, type=find(environment, name).scheme)
    return Problem("not-a-command", None, Note("cause", cause=as_error(error.dynamic).message), typed, name=name.text)


class Elaborator:
    """What it returns is to be checked under the `hidden` names."""

    def __init__(self, workspace: Workspace, environment: Environment) -> None:
        self.workspace, self.environment = workspace, environment
        self.hidden: dict[str, Entry] = {}

    def stages(self, expr: tree.Expr) -> tree.Expr:
        """Elaborate the invocations among the stages of a line."""
        if isinstance(expr, tree.Pipe):
            return tree.Pipe(expr.span, self.stages(expr.left), self.stages(expr.right))
        if not isinstance(expr, tree.Invocation):
            return expr
        from esther.commands import modes
        from esther.posix.syntax import parser
        from esther.posix.syntax import tree as sh

        words = list[str | None]()
        for text in expr.words:
            simple = text and parser.parse(text, dialect=sh.ESTHER)
            words += modes.words(self.workspace.context, simple)[1:] if isinstance(simple, sh.Simple) else [None]
        try:
            return self._application(expr, words, may_read=False)
        except Problem as problem:
            if expr.unknown is None:
                problem.headline.span = problem.headline.span or expr.span
                raise
            raise Scope(self.environment).undefined(expr.unknown) from None

    def whole_command(self, text: str, words: Sequence[str]) -> tree.Expr:
        """Elaborate `esther run`. A command takes any words, as does an action that asks for them with `args`."""
        name = name_of(text)
        meaning, span = find(self.environment, name), name.span
        if meaning.scheme.body == COMMAND and words[:1] != [HELP[1]]:
            from esther.compiler.syntax.commands import with_words

            return with_words(name, words[words[:1] == ["--"] :])
        used = self._primitives(meaning) if words and actions.result_type(meaning.scheme.body) else set()
        if "arguments.parse" in used or ("process.arguments" in used and words[0] not in HELP):
            return name
        invocation = tree.Invocation(span, name, tree.Command(span, "", (), True))
        return self._application(invocation, words, may_read=True)

    def _primitives(self, meaning: ValueName) -> set[str]:
        groups = [each for each in self.workspace.pool.closure([meaning.ref.digest]) if each.kind == objects.CODE]
        nodes = core.walk(*[member for group in groups for member in encoding.decode(group)])
        return {node.name for node in nodes if isinstance(node, core.Prim)}

    def _application(self, invocation: tree.Invocation, words: Sequence[str | None], *, may_read: bool) -> tree.Expr:
        name, span = invocation.name, invocation.span
        parameters = Parameters(self.workspace, self.environment, name, is_piped=invocation.is_piped)
        try:
            line = parameters.line()
        except Raised as error:
            raise _uncallable(self.environment, name, error) from None
        known = [_UNKNOWN if word is None else word for word in words]
        try:
            is_fed = self._settle(invocation, parameters, known, is_complete=None not in words, may_read=may_read)
            line = parameters.line()
            converted = [] if None in words else line.arguments(line.split(known), lambda _: values.NIL)
        except HelpWanted:
            parameters.settle(None)
            printing = Scheme(0, types.function([STRING], types.applied(types.IO, types.UNIT)))
            printer = self._primitive(span, printing, "files.put")
            return tree.Chain(span, (printer, self._constant(span, STRING, parameters.line().help())))
        except Misuse as misuse:
            raise line.refusal(misuse) from None
        function, closed = tree.Chain(name.span, (name,), enclosed=True), parameters.closed()
        undecided, open_types = parameters.left_to_pipe()
        if not (is_fed or undecided or None in words):
            constants = [self._constant(span, *pair) for pair in zip(closed, converted, strict=True)]
            return tree.Chain(span, (function, *constants))
        if parameters.takes_world:
            raise Problem("not-a-command", None, Note("takes-world"), name=name.text)

        result = packed_type(open_types)
        type_ = types.function([STRING, COMMAND], types.applied(types.IO, result))
        scheme = types.quantify(undecided, type_, [Constraint(DECODE, (result,))])
        reader = self._primitive(span, scheme, "arguments.convert")
        description = self._constant(span, STRING, json.dumps(to_builtins(parameters.description)))
        literal = None if None in words else self._constant(span, COMMAND, from_words(values.make_list(known)))
        variables = [tree.Name(span, f"argument {at}") for at in range(len(closed))]
        piped = [tree.Name(span, "piped value")] * invocation.is_piped
        pattern = tree.Tuple(span, (*variables, tree.Name(span, "_"), tree.Name(span, "_")))
        body = tree.Lambda(span, (pattern,), tree.Chain(span, (function, *variables, *piped)))
        whole = tree.Pipe(span, tree.Chain(span, (reader, description, literal or invocation.arguments)), body)
        return tree.Lambda(span, tuple(piped), whole) if piped else whole

    def _settle(
        self, invocation: tree.Invocation, parameters: Parameters, words: list[str], *, is_complete: bool,
        may_read: bool,
    ) -> bool:  # fmt: skip
        """Decide the type variables by the words, and say whether a list comes from standard input."""
        line = parameters.line()
        given = line.split(words)
        fed, texts = line.fed(given), [given[field] for field in line.fields]
        if is_complete:
            line.arguments(given, lambda _: values.NIL)  # Nothing waits for input that would be refused anyway.
        unknown = invocation.unknown and invocation.unknown.text
        for at, text in enumerate(texts if unknown else ()):
            if text == (unknown,) or (text == unknown and parameters.may_be_any_value(at)):
                raise Misuse  # More likely a list or another value is meant, and its name is wrong.

        @cache
        def sample() -> list[str]:
            return standard_input.sample(self.workspace.context) if may_read else []

        def words_at(at: int) -> object:
            return tuple(filter(None, map(str.strip, sample()))) if line.fields[at] is fed else texts[at]

        if fed:
            parameters.take_columns(lambda: standard_input.row_type(sample()) if may_read else STRING)
        parameters.settle(words_at)
        return fed is not None

    def _constant(self, span: Span, type_: Type, value: Value) -> tree.Name:
        return self._hide(span, ValueName(scheme := Scheme(0, type_), self.workspace.linker.freeze(value, scheme)))

    def _primitive(self, span: Span, scheme: Scheme, name: str) -> tree.Name:
        return self._hide(span, ValueName(scheme, seal([core.Prim(name)], [scheme], self.workspace.linker.verifier)[0]))

    def _hide(self, span: Span, meaning: ValueName) -> tree.Name:
        self.hidden[key := f"hidden {len(self.hidden)}"] = Entry(meaning)
        return tree.Name(span, key)
