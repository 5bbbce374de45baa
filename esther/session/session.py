"""Runs lines and scripts. Each is checked whole, and all that it needs is read, before any of it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from esther.commands.command_env import CommandEnv
from esther.compiler.core.hashing import seal
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.compiler.syntax.bare_commands import Owner
from esther.compiler.typecheck.units import check_expression
from esther.effects import dynamic_io
from esther.remote.hosts import outcomes
from esther.runtime.show import PREVIEW, show
from esther.session import actions, clauses, help_lines, statements
from esther.session.modules import Modules
from esther.session.names import ShellNames
from esther.session.output.display import Display
from esther.session.vocabulary import Vocabulary
from esther.session.workspace import START, Workspace
from esther.system import files
from esther.system.interface import STDERR
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Ref
from store.model import types, values
from store.model.notation import show_scheme
from store.model.types import Scheme, Type
from store.model.values import Closure, Dynamic


class CommandFailed(Exception):
    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


class Session:
    has_names_here = True
    """Whether lines are checked against this machine's names and files."""

    def __init__(self, workspace: Workspace, display: Display) -> None:
        self.workspace, self.display, self.linker = workspace, display, workspace.linker
        self.names = ShellNames(self.linker)
        workspace.context.waiter.flushers.append(display.flush)
        workspace.context.shell.layers, workspace.context.shell.format = self.layers, display.format
        self.imported: list[Layer] = []
        self.definition = ""
        """The last line, if it was a definition, to which the next may add."""
        self.signatures: list[tree.Signature] = []
        """Signatures that were typed alone, and wait for their definitions."""
        self.is_reading_pipe = False
        """Whether standard input holds this shell's own lines, and is no terminal."""
        self.evaluating = ""
        """The text of the statement that is being run, while a copy of this shell could finish it."""
        self.compiled: Ref | None = None
        """The code of the latest expression, by which a failure is traced to saved definitions."""

    def layers(self) -> list[Layer]:
        return [self.names, *self.imported, *self.workspace.search_path()]

    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.workspace, self.layers())

    def parse_line(self, text: str) -> tuple[tree.Item, ...]:
        return self.workspace.parse(Source(text), self.vocabulary())

    def owner(self, name: str) -> Owner:
        return self.vocabulary().owner(name)

    def run_line(self, text: str, *, is_last: bool = False) -> None:
        """Run text as typed at the prompt. After the last line nothing needs `it`, so a long result is not kept."""
        earlier, self.definition = self.definition, ""
        try:
            text = clauses.continued(earlier, text, self.parse_line)
            items = self.parse_line(text)
            # No definition can follow the last line, so `input :: IO Int` there is not a signature.
            self.run_steps(statements.steps(statements.as_annotated(items) if is_last else items), is_last)
            self.definition = text if items and all(isinstance(item, tree.Local) for item in items) else ""
        except Problem as problem:
            self.definition = earlier
            raise self.vocabulary().explained(text, problem) from None

    def warn(self, warnings: Sequence[Problem]) -> None:
        if warnings:
            from esther.compiler.diagnostics.render import render_warnings

            files.write_text(self.workspace.system, STDERR, render_warnings(warnings))

    def run_steps(self, steps: list[statements.Step], is_last: bool) -> None:
        for step in steps:
            match step:
                case list():
                    self.define(step)
                case tree.Definitions(_, declarations):
                    self.define(list(declarations), is_saved=False)
                case tree.Bind():
                    self.bind(step)
                case tree.Save():
                    self.save(step)
                case _ if page := help_lines.requested(step, self.vocabulary()):
                    self.show_page(page)
                case tree.Background():
                    from esther.session import background

                    background.start(self, step)
                case _:
                    self.evaluate(step, self.layers(), is_kept=not (is_last and step is steps[-1]))

    def type_of(self, text: str) -> Scheme:
        expr = statements.only_expression(self.workspace, text)
        with self.workspace.reading(self.layers()) as environment:
            scheme = check_expression(expr, environment, lambda _: False).scheme
        self.warn(environment.warnings)
        return scheme

    def show_type(self, text: str) -> None:
        self.display.line(show_scheme(self.type_of(text)))

    def open_prompt(self) -> None:
        """Get ready for a user who types lines, and may interrupt them."""

    def finish(self) -> None:
        """The last line has run."""

    def typed_ahead(self) -> str:
        """Return the lines that were taken from the terminal for the last line, and that it did not read."""
        return ""

    def place(self) -> str:
        """Return where this shell is, for its prompt."""
        try:
            return CommandEnv.of(self.workspace.context).working_directory()
        except OSError:
            return "?"

    def compile(self, expr: tree.Expr, layers: Sequence[Layer], runs: Callable[[Type], bool]) -> ValueName:
        with self.workspace.reading(layers) as environment:
            checked = check_expression(expr, environment, runs)
            meaning = ValueName(checked.scheme, seal([checked.code], self.workspace.pool)[0])
            self.workspace.fetch(environment, Entry(meaning))
        self.warn(environment.warnings)
        self.compiled = meaning.ref
        return meaning

    # Expressions

    def evaluate(self, expr: tree.Expr, layers: Sequence[Layer], *, is_kept: bool, typed: bool = True) -> None:
        meaning = self.compile(expr, layers, actions.is_evaluated)
        if meaning.scheme.body == types.COMMAND:
            self.run_command(expr, meaning)
            return
        with self.movable(expr.span):
            self.run_and_show(expr, meaning, is_kept=is_kept, typed=typed)

    @contextmanager
    def movable(self, statement: Span) -> Iterator[None]:
        try:
            self.evaluating = statement.text
            yield
        finally:
            self.evaluating = ""

    def run_and_show(self, expr: tree.Expr, meaning: ValueName, *, is_kept: bool, typed: bool) -> None:
        value, scheme = self.linker.unshared(self.workspace.to_run(meaning)), meaning.scheme
        if (result := actions.result_type(scheme.body)) is not None:
            value = actions.start((value, value := None)[0], scheme, self.workspace.context)
            scheme = Scheme(scheme.count, result)
        kept = [value] if is_kept else []  # Dropped if it turns out too long to keep.
        failed: list[None] = []
        value = outcomes.noting_failures(value, scheme.body, lambda: failed.append(None))
        if result in (types.INT, types.REAL, types.BOOL, types.STRING) and self.workspace.context.sources:
            values.evaluated(value)  # It can read no more, so the effects that are left come before it is shown.
            self.workspace.context.drain_unread()
        if result == types.UNIT:
            values.evaluated(value)
        elif isinstance(expr, tree.Name) and not actions.is_evaluated(scheme.body):
            self.display.function(expr.text, value, scheme)
        else:
            self.display.result((value, value := None)[0], scheme, typed=typed, on_long=kept.clear)
        self.workspace.context.drain_unread()
        self.workspace.context.stop_sources()
        if is_kept and result is None:
            self.names.note_expression(meaning, kept[0] if kept else self.linker.unshared(meaning.ref))
        elif is_kept and result != types.UNIT:
            self.names.note_result((scheme, kept[0]) if kept else None)
        if failed:
            raise CommandFailed(1, "")

    def show_page(self, expr: tree.Expr) -> None:
        """A page of the manual that is a whole line is for reading: it has no quotes or type, and `it` stays."""
        from esther.stdlib.manual import printable

        meaning = self.compile(expr, self.layers(), actions.is_evaluated)
        page = actions.run(self.linker.unshared(meaning.ref), meaning.scheme, self.workspace.context)
        self.display.line(printable(values.evaluated(page)))

    def run_command(self, expr: tree.Expr, meaning: ValueName) -> None:
        """A line that is a command has that command's status. A bare one has said for itself what went wrong."""
        from esther.commands import modes

        context, cells = self.workspace.context, [self.linker.unshared(self.workspace.to_run(meaning))]
        if context.shell.is_interactive and not context.system.is_simulated:
            from esther.commands.jobs import launching

            outcome = launching.run_line(context, cells, expr.span.text)
        else:
            outcome = modes.run(context, cells.pop())
        if outcome.status:
            is_bare = isinstance(expr, tree.Command) and expr.is_bare
            is_quiet = is_bare and not (outcome.is_refused or outcome.was_killed)
            raise CommandFailed(outcome.status, "" if is_quiet else "\n".join(outcome.faults))

    def bind(self, statement: tree.Bind) -> None:
        """`x <- action`. With a pattern, the result gets a hidden name, of which the variables are parts."""
        meaning = self.compile(statement.action, self.layers(), lambda _: True)
        scheme, parts = statements.bound_scheme(statement, meaning.scheme), statements.bound_parts(statement)
        if not isinstance(statement.pattern, tree.Name):
            self.check(parts, [{statements.HIDDEN: Entry(ValueName(scheme, meaning.ref))}, *self.layers()])
        with self.movable(statement.span):
            value = actions.run(
                self.linker.unshared(self.workspace.to_run(meaning)), meaning.scheme, self.workspace.context
            )
            value = values.evaluated(value) if isinstance(statement.pattern, tree.Name) else value
        name = statement.pattern.text if isinstance(statement.pattern, tree.Name) else statements.HIDDEN
        with self.workspace.context.unchecked.copying():
            self.names.bind(name, scheme, value)
        if isinstance(statement.pattern, tree.Name):
            self.display.line(f"{name} :: {show_scheme(scheme)}")
        else:
            self.define(parts, is_saved=False)
            del self.names.entries[statements.HIDDEN]

    def save(self, statement: tree.Save) -> None:
        target, span = statement.target, statement.span
        if isinstance(target, tree.Literal) and not target.value.endswith(".dyn"):
            raise Problem("not-a-dyn-file", target.span, Note("use-write-file"))
        meaning = self.compile(statement.expr, self.layers(), actions.is_evaluated)
        value, scheme = self.linker.unshared(meaning.ref), meaning.scheme
        if scheme.context and isinstance(target, tree.Literal):
            raise Problem(
                "overloaded-dynamic", statement.expr.span, Note("annotate"), text=statement.expr.span, type=scheme
            )
        with self.movable(span):
            if (result := actions.result_scheme(scheme)) is not None:
                value, scheme = actions.run(value, scheme, self.workspace.context), result
                values.force_fully(value)
            show(value, PREVIEW)  # What is shown is evaluated first, so that a failure saves nothing.
        if isinstance(target, tree.Literal):
            dynamic_io.write_dynamic(self.workspace.context, target.value, Dynamic(value, scheme))
        else:
            node = values.evaluated(value)
            is_plain_code = type(node) is Closure and not node.held
            ref = self.linker.describe(node)[0] if is_plain_code else self.linker.freeze(value)
            self.publish(
                {target.text: Entry(ValueName(scheme, ref), span.comment_above(), span.text, statement.fixity)}
            )
        failed: list[None] = []
        shown = outcomes.noting_failures(value, scheme.body, lambda: failed.append(None))
        self.display.result(shown, scheme, limit=PREVIEW)
        self.names.note_result((scheme, value))
        if failed:
            raise CommandFailed(1, "")

    # Declarations

    def check(self, declarations: Sequence[tree.Declaration], layers: Sequence[Layer]) -> dict[str, Entry]:
        return Modules(self.workspace).check(declarations, layers)[0]

    def define(self, declarations: Sequence[tree.Declaration], *, is_saved: bool = True) -> None:
        if (signatures := statements.lone_signatures(self.workspace, declarations, self.layers())) is not None:
            self.signatures += signatures
            return
        modules = Modules(self.workspace)
        declared, imported = modules.check(declarations, self.layers(), self.signatures)
        self.warn(modules.warnings)
        self.imported = [*imported, *self.imported]
        self.signatures = [each for each in self.signatures if each.name.text not in declared]
        if is_saved:
            self.publish(declared)
        else:
            self.names.entries |= declared
        self.announce(declared)

    def publish(self, declared: Mapping[str, Entry]) -> None:
        if not declared:
            return
        workspace, folder = self.workspace, self.workspace.saving_folder()
        if workspace.system.is_simulated:
            for key in declared:
                workspace.system.report(f"save `{key}` (it lasts for this shell only)")
            self.names.entries |= declared
            return
        programs = workspace.store.programs, workspace.library
        with workspace.store.lock():
            new = [key for key in declared if " " not in key and not folder.files(key)]
            warnings = [
                f"warning: `{key}` now hides the program of that name"
                + (f"; `!{key}` runs that, and `esther store rm {key}` undoes this" if is_external else "")
                for key in new
                if (is_external := key.isidentifier() and workspace.is_program(key))
                or any(layer.get(key) for layer in programs)
            ]
            folder.save(declared)
        for key in declared:
            self.names.entries.pop(key, None)
        files.write_text(workspace.system, STDERR, "".join([warning + "\n" for warning in warnings]))

    def announce(self, declared: Mapping[str, Entry]) -> None:
        for key, entry in declared.items():
            if isinstance(entry.meaning, ValueName):
                self.display.line(f"{key} :: {show_scheme(entry.meaning.scheme)}")

    # Scripts

    def check_script(self, source: Source, *, is_placing: bool) -> tuple[dict[str, Entry], list[Layer]]:
        modules = Modules(self.workspace, is_placing=is_placing)
        checked = modules.check_script(source)
        self.warn(modules.warnings)
        return checked

    def install(self, source: Source) -> None:
        declared, _ = self.check_script(source, is_placing=False)
        self.publish(declared)
        self.announce(declared)

    def run_script(self, source: Source, *, is_checked_only: bool = False) -> None:
        declared, imported = self.check_script(source, is_placing=True)
        if START not in declared:
            if is_checked_only:
                return
            raise Problem("no-start", None, name=source.name)
        self.workspace.context.shell.script = source
        start = max(0, ("\n" + source.text).find("\n" + START))
        name = tree.Name(Span(source, start, start + len(START)), START)
        layers = [declared, *imported, *self.workspace.search_path(for_script=True)]
        if is_checked_only:
            self.compile(name, layers, actions.is_evaluated)
        else:
            self.evaluate(tree.Chain(name.span, (name,)), layers, is_kept=False, typed=False)
