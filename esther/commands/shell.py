"""sh's machine, as the typed shell runs it: in this process, on a view of the context's system.

Expansion, control flow and the built-ins are the machine's own. `rules.py` replaces those that would fork. What is
added here is how a command fails. A status comes with the stage that is to blame. A command that could not start stops
everything up to an `||` or a condition, and an error of expansion stops the line. That holds in Esther's dialect.
Sourced text keeps sh's ways, but where sh would exit, only the call from Esther's dialect ends.
"""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal, NoReturn

from esther.commands import calls, outcomes, pipelines, rules
from esther.commands.calls import Call
from esther.commands.command_env import CommandEnv
from esther.commands.notation import sh_text
from esther.commands.outcomes import Outcome, Refusal
from esther.commands.tree import Stored
from esther.commands.view import ReaderGone, View
from esther.effects.context import Context
from esther.posix import children, errors, frames, stack, traps
from esther.posix.errors import Exit, ShellError, UsageError, reason
from esther.posix.machine import Machine
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.posix.syntax.word_parser import is_name
from esther.system import files
from esther.system.interface import STDOUT
from store.model.values import Moved, Raised, Secret, Unwinding, failure

_CONDITIONS = (frames.Branch, frames.Condition)
_LIBRARY_LAYERS = 2
"""They come last."""
_FUEL, _FUEL_OF_A_PROGRAM = 1_000_000, 100


class RunState:
    """What the subshells of one command share."""

    def __init__(self, *, is_dry: bool = False, is_bare: bool = False) -> None:
        self.is_bare = is_bare
        self.has_exec = False
        """Whether it has run an `exec` that is not in sourced text."""
        self.publish: Callable[[], None] = lambda: None
        self.shares_terminal = False
        self.is_read = False
        """Then `exit` and `exec` end only the command, as in a stage of a pipe."""
        self.has_reader = False
        """Whether someone has begun to read its output."""
        self.job: tree.Command | None = None
        """The command that is to be a job, if it turns out to be only programs."""
        self.fuel = _FUEL if is_dry else None
        """A loop that waits for a skipped program to fail would never end."""


class TypedShell(Machine):
    def __init__(self, context: Context) -> None:
        self.context, self.view, self.run_state = context, View(context), RunState()
        super().__init__(self.view.system, "esther")
        self.allowed: frozenset[int] = frozenset()
        self.is_read_only = False
        self.is_previewing = False
        self.blame: Outcome | list[str] | None = None
        """What gave the status: how programs ended, or the arguments of a built-in."""

    # Running

    def execute(self, command: tree.Command, call: Call | None = None) -> Outcome:
        """Run a command to its end, or the `call` that has been made of it."""
        self.focus = command if call is None else rules.Prepared([call])
        try:
            outcome = self._finished(command)
        except (Raised, KeyboardInterrupt) as error:
            if self.depth and self.traps.get(traps.EXIT) and not isinstance(error, Moved | Unwinding):
                self.leave(Outcome(errors.FAILED))
            raise
        return self.leave(outcome) if self.depth and self.traps.get(traps.EXIT) else outcome

    def leave(self, outcome: Outcome) -> Outcome:
        """Run the EXIT trap, which changes the outcome only by `exit`."""
        self.status, self.focus = outcome.status, None
        traps.begin(self, traps.EXIT)
        del self.traps[traps.EXIT]
        after = self._finished(tree.Sequence(()))
        return outcome if after.status == outcome.status else after

    def _finished(self, command: tree.Command) -> Outcome:
        try:
            self.run()
        except Exit as leaving:
            self.status = leaving.status
        except Refusal as refusal:
            return refusal.outcome
        except ReaderGone:
            return outcomes.of_program(sh_text(command), -signal.SIGPIPE)
        finally:
            stack.unwind(self, 0)
        return self.outcome_of(command)

    def run(self) -> int:
        while True:
            try:
                return super().run()
            except Exit as leaving:
                heights = [height for height, frame in enumerate(self.stack, 1) if type(frame) is rules.Boundary]
                if not heights or self.dialect is tree.ESTHER:
                    raise
                stack.unwind(self, heights[-1])
                self.focus, self.status = None, leaving.status

    def step(self) -> str:
        if self.run_state.fuel is not None:
            self.spend()
        subject = self.focus or self.stack[-1]
        if self.focus is not None or type(subject) is frames.Negate:
            self.blame = None
        try:
            rule = rules.RULES.get(type(subject))
            return super().step() if rule is None else rule(self, self.focus or self.stack.pop())
        except Refusal as refusal:
            return self._recover(refusal)
        except (ShellError, OSError) as error:
            if self.dialect is not tree.ESTHER or type(subject) is frames.Reading:
                raise
            if isinstance(error, errors.WordError) or not self.blame:
                raise failure("command", error.message if isinstance(error, ShellError) else reason(error)) from None
            return self._recover(_as_refusal(error))

    def spend(self, *, is_program: bool = False) -> None:
        if (state := self.run_state).fuel is not None:
            state.fuel -= _FUEL_OF_A_PROGRAM if is_program else 1
            if state.fuel < 0:
                raise failure("command", f"The dry run is out of fuel after {_FUEL} steps: a loop may never end")

    def publish(self) -> None:
        """Called before programs start, when a whole command may show its changes; see state.py."""
        if not self.depth:
            self.run_state.publish()

    def interrupt(self) -> None:
        """A program has died of Ctrl-C."""
        if signal.SIGINT not in self.traps:
            raise KeyboardInterrupt
        if signal.SIGINT not in (caught := self.view.processes.caught_signals):
            caught.append(signal.SIGINT)

    # Failures

    def conclude(self, outcome: Outcome) -> None:
        """End the command in focus."""
        if outcome.is_refused:
            raise Refusal.of(outcome)
        self.blame = outcome
        stack.finish(self, outcome.status)

    def judged(self, arguments: Sequence[str], code: int) -> Outcome:
        if not code:
            return Outcome()
        return outcomes.of_call(arguments, code, self._allowed_here(), self.variables.get(outcomes.QUIET_STATUS))

    def outcome_of(self, command: tree.Command) -> Outcome:
        """Return how a command ended that has just given its status."""
        if isinstance(self.blame, Outcome) and self.blame.status == self.status:
            return self.blame
        if isinstance(self.blame, list) or not self.status or self.status in self.allowed:
            return self.judged(self.blame if isinstance(self.blame, list) else [], self.status)
        return outcomes.of_program(outcomes.shortened(sh_text(command)), self.status)

    def _allowed_here(self) -> frozenset[int]:
        """`allowCodes` does not reach into a condition, or `while grep ...` would never end."""
        return frozenset() if self.allowed and any(isinstance(f, _CONDITIONS) for f in self.stack) else self.allowed

    def warn(self, message: str) -> None:
        """A typed command's lines are those of the printer, which mean nothing to the user."""
        self.line = 0 if self.dialect is tree.ESTHER and self.source == self.name else self.line
        super().warn(message)

    def refuse(self, refusal: errors.Refusal) -> int:
        raise _as_refusal(refusal)

    def _recover(self, refusal: Refusal) -> str:
        message, status = "\n".join(refusal.outcome.faults), refusal.outcome.status
        if self.dialect is not tree.ESTHER:
            self.warn(message)
        elif (height := self.handler()) is None:
            raise refusal
        else:
            self.tell(message + "\n")
            stack.unwind(self, height)
        self.blame = Outcome(status, refusal.outcome.faults)
        stack.finish(self, status)
        return "refusal"

    def handler(self) -> int | None:
        """Return the height of the frame that asks whether the command in focus fails. `&&` does not."""
        for height in range(len(self.stack), 0, -1):
            frame = self.stack[height - 1]
            if isinstance(frame, (*_CONDITIONS, frames.Negate)) or (
                type(frame) is frames.AndOr and frame.command.operator == "||"
            ):
                return height
        return None

    # Programs and subshells

    def assign(self, name: str, value: str) -> None:
        calls.check_text(value)
        super().assign(name, value)

    def watching(self, name: str, expand: Callable[[Shell], list[str]]) -> Callable[[Any], list[str]]:
        return partial(rules.checked_arguments, name, expand)

    def option_letters(self) -> str:
        """A `.bashrc` returns at once unless it finds `i`."""
        return "i" * self.context.shell.is_interactive + super().option_letters()

    def executables(self, name: str, path: str | None = None) -> Iterator[str]:
        return CommandEnv(self.system, {}, self.variables).programs(name, path)

    def owner_of(self, name: str) -> Literal["user", "library"] | None:
        is_asked = self.run_state.is_bare and self.dialect is tree.ESTHER and self.system.guard.allows("all")
        if is_asked and is_name(name):
            has_it = [name in set(layer) for layer in self.context.shell.layers()]
            return "user" if any(has_it[:-_LIBRARY_LAYERS]) else "library" if any(has_it) else None
        return None

    def hide(self, secrets: Mapping[str, Secret]) -> None:
        """Set variables that programs get, and that no word can expand."""
        for name in secrets.keys() & self.variables.keys():
            self.discard(name)
        self.secrets |= secrets

    def environment_with_secrets(self) -> Mapping[str, str]:
        hidden = {name: files.decode(secret.data) for name, secret in self.secrets.items()}
        return {**hidden, **self.environment()}

    def run_program(self, command: tree.Simple, fields: list[str], path: str | None) -> int:
        call = Call(self, command)
        call.fields = call.arguments = fields
        calls.locate(call, (), path)
        if call.refusal is not None:
            raise call.refusal
        self.blame = pipelines.run(self, [call])[0] if call.program else Outcome()
        return self.blame.status

    def run_stages(self, command: tree.Command, stages: Sequence[Call]) -> list[Outcome]:
        if command is self.run_state.job and self.jobs.terminal is not None:
            from esther.commands.jobs import launching

            if launching.are_programs(self, stages):
                return launching.foreground(self, command, stages)
        return pipelines.run(self, stages)

    def take_environment(self, given: Mapping[str, str]) -> None:
        """Make these the exported variables."""
        if given != (own := self.environment()):
            for name in filter(is_name, {name for name, _ in own.items() ^ given.items()}):
                self.restore(name, (given.get(name), name in given, name in self.readonly, ""))
            self._not_variables = {name: text for name, text in given.items() if name and not is_name(name)}
            self._environment = None

    def exec_program(self, fields: list[str]) -> NoReturn:
        status = self.run_program(tree.Simple((), (), ()), fields, None)
        if self.depth or not self.run_state.is_read:
            self.traps.clear()
        raise Exit(status)

    @contextmanager
    def subshell(self) -> Iterator[TypedShell]:
        if self.depth >= children.SUBSHELL_LIMIT:
            raise UsageError(f"subshells are nested more than {children.SUBSHELL_LIMIT} deep")
        view = View(self.context, self.view)
        child = self.copy_for(view.system)
        child.view, child.allowed = view, self._allowed_here()
        try:
            children.enter_subshell(child, {}, is_tested=stack.is_tested(self))
            child.may_exec, child.blame = False, None
            yield child
        finally:
            view.close()
            stack.unwind(child, 0)

    @contextmanager
    def previewing(self) -> Iterator[TypedShell]:
        """Give a subshell that expands words without running anything."""
        with self.subshell() as child:
            child.is_previewing = True
            yield child

    def substitute(self, command: tree.Command) -> str:
        if self.is_previewing:
            return ""
        ended: list[Outcome] = []
        with self.subshell() as child:
            child.is_tested = False
            if self.dialect is not tree.POSIX:
                child.options.discard("errexit")
            pieces = pipelines.captured(child, lambda: child.execute(command), [STDOUT], ended.append)
            output = b"".join([chunk for _, chunk in pieces])
        self.substitution_status = ended[-1].status
        if self.dialect is tree.ESTHER and not rules.is_asking(self):
            ended[-1].check()
            if isinstance(self.focus, Stored) or not self.run_state.is_bare:
                self.substitution_status = 0  # Or `x=$(grep ...)` would fail a command, just for finding nothing.
        elif ended[-1].is_refused:
            self.tell("\n".join(ended[-1].faults) + "\n")
        return files.decode((output if self.dialect is tree.ESTHER else output.replace(b"\0", b"")).rstrip(b"\n"))

    def substitute_process(self, command: tree.Command, is_input: bool) -> str:
        from esther.commands import process_substitution

        return "/dev/null" if self.is_previewing else process_substitution.start(self, command, is_input)


def _as_refusal(error: ShellError | OSError) -> Refusal:
    return Refusal(error.message, error.status) if isinstance(error, ShellError) else Refusal(reason(error))
