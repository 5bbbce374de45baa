"""A shell's lines and scripts: each statement is parsed, checked whole, and only then run."""

from __future__ import annotations

from collections.abc import Sequence

from msgspec.structs import replace

from esther.commands.command_env import CommandEnv
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax import tree
from esther.session import actions, check
from esther.session.plan import Evaluate, Plan
from esther.session.run import run, warn
from esther.session.state import SessionState
from esther.session.vocabulary import Vocabulary
from esther.system import files
from esther.system.interface import STDERR
from store.model.notation import show_scheme
from store.model.types import Scheme


class Session(SessionState):
    definition = ""
    """The last line, if it was a definition, to which the next may add."""

    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.workspace, self.layers())

    def parse_line(self, text: str) -> tuple[tree.Item, ...]:
        return self.workspace.parse(Source(text), self.vocabulary())

    @property
    def history(self) -> list[str]:
        return self.workspace.context.shell.history

    def expanded(self, text: str) -> tuple[str, bool]:
        """Return an entry after history expansion, and whether it is to run."""
        sh = self.workspace.context.shell.sh
        if not ("!" in text or text.startswith("^")) or (sh is not None and "nohistexpand" in sh.options):
            return text, True
        from esther.session import history

        return history.expanded(text, self.history, history.command_positions(text, self.parse_line))

    def recall(self, text: str) -> str:
        """Add an entry to the history, and return what is to run. If expansion changes it, it is shown first."""
        expanded, is_to_run = self.expanded(text)
        if expanded != text:
            files.write_text(self.workspace.system, STDERR, expanded + "\n")
        self.history.extend([expanded.rstrip("\n")] * bool(expanded.strip()))
        return expanded if is_to_run else ""

    def enter(self, text: str, *, is_last: bool = False) -> None:
        self.run_line(self.recall(text), is_last=is_last)

    def run_line(self, text: str, *, is_last: bool = False) -> None:
        """Run text as typed at the prompt. After the last line nothing needs `it`, so a long result is not kept."""
        self.workspace.context.shell.begin_line(text)
        earlier, self.definition = self.definition, ""
        try:
            if earlier:
                from esther.session.clauses import continued

                text = continued(earlier, text, self.parse_line)
            if is_last and self.workspace.context.shell.input_format and self._starts_with_function(text):
                text = f"input |> {text}"
            items = self.parse_line(text)
            # No definition can follow the last line, so `input :: IO Int` there is not a signature.
            statements = check.statements(check.as_annotated(items) if is_last else items)
            for statement in statements:
                plan = check.check(statement, self.scope())
                is_final = is_last and statement is statements[-1]
                self.run(replace(plan, is_kept=False) if is_final and isinstance(plan, Evaluate) else plan)
            self.definition = text if items and all(isinstance(item, tree.Local) for item in items) else ""
        except Problem as problem:
            self.definition = earlier
            raise self.vocabulary().explained(text, problem) from None

    def _starts_with_function(self, text: str) -> bool:
        match self.parse_line(text):
            case (first,) if isinstance(first, tree.Expr):
                while isinstance(first, tree.Pipe):
                    first = first.left
                plan = check.check_expression(first, self.scope(will_run=False).settling(False))
                return not actions.is_evaluated(plan.code.scheme.body)
        return False

    def run(self, plan: Plan) -> None:
        run(plan, self)

    def run_script(self, source: Source, *, is_checked_only: bool = False) -> None:
        self.workspace.context.shell.begin_line(f"esther {'--check ' * is_checked_only}{source.name}")
        plan = check.check_script(source, self.workspace)
        if is_checked_only:
            warn(plan.warnings, self)
        elif isinstance(plan, Evaluate):
            self.workspace.context.shell.script = source
            self.run(plan)
        else:
            raise Problem("no-start", None, name=source.name)

    def run_function(self, name: str, words: Sequence[str]) -> None:
        shell = self.workspace.context.shell
        shell.arguments, shell.script = tuple(words), Source("", name)
        shell.begin_line(" ".join([name, *words]))
        self.run(check.check_command(name, list(words), self.scope()))

    def type_of(self, text: str) -> Scheme:
        scope = self.scope(will_run=False).settling(False)
        plan = check.check_expression(check.only_expression(self.workspace, text), scope)
        warn(plan.warnings, self)
        return plan.code.scheme

    def show_type(self, text: str) -> None:
        self.display.line(show_scheme(self.type_of(text)))

    def finish(self) -> None:
        """The last line has run."""

    def place(self) -> str:
        """Return where this shell is, for its prompt."""
        try:
            return CommandEnv.of(self.workspace.context).working_directory()
        except OSError:
            return "?"
