"""Runs a command to its end.

Programs are started directly; no other shell is involved. A stage of a pipeline that is not a program,
such as a group or Esther's own lines, is a strand. However a run ends, it leaves no child and no descriptor.
"""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from msgspec.structs import replace

from esther.commands import in_place_output, outcomes
from esther.commands.builtins import BUILTINS
from esther.commands.calls import Call, as_sh_call
from esther.commands.children import Child
from esther.commands.command_env import CommandEnv
from esther.commands.descriptors import Descriptors, PipeEnds, feed, say
from esther.commands.expansion import Expander
from esther.commands.jobs.builtins import JOB_BUILTINS, is_job_builtin
from esther.commands.jobs.foreground_groups import ForegroundGroups
from esther.commands.orphan_output import OrphanOutput
from esther.commands.outcomes import CANNOT_RUN, NOT_FOUND, SIGNALLED, Outcome, Refusal
from esther.commands.redirections import expanded, redirected
from esther.effects.context import Context
from esther.effects.streams import CHUNK
from esther.runtime import command_tree
from esther.runtime.command_tree import Command, Simple
from esther.runtime.command_values import secret_variables, sh_quote
from esther.runtime.failures import Exit
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT, Launch
from esther.system.waiting import ABANDONED, READABLE, Strand
from famke.signals.handlers import uninterrupted
from store.model.notation import quote
from store.model.values import failure


class _Task:
    """A stage that runs in the shell itself. Its ends of the pipes are closed when it is done."""

    def __init__(
        self, context: Context, run: Callable[[], Outcome], ends: list[int], watched: int | None = None
    ) -> None:
        self.outcome, self.ends, self.watched = Outcome(), ends, watched
        self.strand = Strand(context.waiter, lambda: setattr(self, "outcome", run()))


class Runner:
    def __init__(self, context: Context) -> None:
        self.context, self.system, self.waiter = context, context.system, context.waiter
        self.was_interrupted = False
        """Set by whoever leaves Ctrl-C to the programs. If one of them then dies of it, so does the line."""

    def run(self, command: Command, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        try:
            outcome = self.dispatch(command, env, descriptors)
        except Refusal as refusal:
            outcome = refusal.outcome
        self.context.shell.status = outcome.status
        return outcome

    def run_isolated(self, command: Command, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        """Run a command. If `env` is a copy, `exit` ends only that."""
        try:
            return self.run(command, env, descriptors)
        except Exit as leaving:
            if not env.is_copy:
                raise
            return outcomes.of_program("exit", leaving.status)

    def dispatch(self, command: Command, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        match command:
            case Simple():
                call = self.prepare(command, env, descriptors)
                return (
                    self.builtin(call, env, descriptors)
                    if call.program is None
                    else self.pipeline([(call, env)], descriptors)
                )
            case command_tree.Pipeline(stages):
                envs = [env.copy() for _ in stages]
                pairs = zip(stages, envs, strict=True)
                return self.pipeline(
                    [(self.prepare(s, p, descriptors) if isinstance(s, Simple) else s, p) for s, p in pairs],
                    descriptors,
                )
            case command_tree.Joined(left, operator, right):
                first = self.run(left, env, descriptors)
                if first.status == 0 if operator == "||" else first.status and (operator == "&&" or first.is_refused):
                    return first
                for fault in first.faults if first.is_refused else ():
                    say(self.context, descriptors, STDERR, fault + "\n")
                return self.run(right, env, descriptors)
            case command_tree.Group():
                return self.group(command, env, descriptors)
            case command_tree.Background(inner):
                from esther.commands.jobs.launching import Launcher

                return Launcher(self.context).background(inner, env.copy(), descriptors)
            case command_tree.Timed(inner):
                return self.timed(inner, env, descriptors)
            case command_tree.SecretSetting(_, names, inner, secrets):
                (env := env.copy()).secrets.update(secret_variables(zip(names, secrets, strict=True)))
                return self.run_isolated(inner, env, descriptors)
            case command_tree.Setting(kind, arguments, inner):
                return self.run_isolated(inner, _adjusted(env.copy(), kind, arguments), descriptors)
        feed(self.context, command, descriptors[STDOUT])
        return Outcome()

    def group(self, group: command_tree.Group, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        call = Call([], {}, [expanded(each, self.expander(env, descriptors)) for each in group.redirects])

        def start() -> Outcome:
            with ExitStack() as stack:
                return self.run_isolated(group.command, env.copy(), redirected(stack, call.redirects, env, descriptors))

        return in_place_output.run(self.context, [(call, env), (group.command, env)], descriptors, start)

    def expander(self, env: CommandEnv, descriptors: Descriptors) -> Expander:
        def output_of(command: Command) -> str:
            output = self.captured(command, env.copy(), descriptors, [STDOUT])
            return files.decode(b"".join([chunk for _, chunk in output]))

        return Expander(env, self.context.shell.status, output_of)

    def prepare(self, command: Simple, env: CommandEnv, descriptors: Descriptors) -> Call:
        expander = self.expander(env, descriptors)
        arguments = [argument for word in command.words for argument in expander.arguments(word)]
        settings: dict[str, str] = {}
        for assignment in command.assignments:
            earlier = replace(env, environment={**env.environment, **settings}) if settings else env
            settings[assignment.name] = self.expander(earlier, descriptors).text(assignment.value)
        for text in (*arguments, *settings.values()):
            if "\0" in text:
                raise failure("command", f"The argument {quote(text[: outcomes.LONGEST_SHOWN])} holds a null character")
        if command.words and not arguments:
            raise Refusal("The command has no words left to run")
        if expander.with_gaps and (remover := _remover(arguments)):
            hint = "a variable or a splice in it gave no text"
            raise Refusal(f"Will not run `{remover}` on {quote(expander.with_gaps[0])}: a name is empty\n{hint}")
        matched = expander.matched[:]
        call = Call(arguments, settings, [expanded(each, expander) for each in command.redirects], matched=matched)
        if arguments and (sh_call := as_sh_call(call, command_tree.script_of(command), env, self.context.shell.status)):
            return sh_call
        if not arguments or arguments[0] in BUILTINS or is_job_builtin(env, arguments):
            return call
        name = arguments[0]
        if program := next(env.programs(name, settings.get("PATH")), None):
            return replace(call, program=program)
        files.require_program(self.system, env.resolved(name) if "/" in name else name)
        if self.system.processes.skip_missing(" ".join(map(sh_quote, arguments)), is_read_only=env.is_read_only):
            return Call([":"], settings, call.redirects)
        if "/" in name and self.system.files.access(env.resolved(name), os.F_OK):
            is_folder = self.system.files.access(env.resolved(name + "/."), os.F_OK)
            hint = "it is a folder, which `cd` goes to" if is_folder else "`chmod +x` makes a script one"
            raise Refusal(f"Cannot run {quote(name)}: it is not an executable file\n{hint}", CANNOT_RUN)
        raise Refusal(f"The program {quote(name)} is not found", NOT_FOUND)

    def builtin(self, call: Call, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        with ExitStack() as stack:
            own = redirected(stack, call.redirects, env, descriptors)
            if call.arguments and call.arguments[0] in JOB_BUILTINS:
                return JOB_BUILTINS[call.arguments[0]](
                    self.context, call.arguments[1:], partial(say, self.context, own, STDOUT)
                )
            if call.arguments:
                say(self.context, own, STDOUT, BUILTINS[call.arguments[0]](env, call.arguments[1:]))
                return Outcome()
        for name, value in call.settings.items():
            (env.environment if name in env.environment else env.variables)[name] = value
        return Outcome()

    def pipeline(self, stages: in_place_output.Stages, descriptors: Descriptors) -> Outcome:
        def start() -> Outcome:
            with self.starting(stages, descriptors) as (started, ends):
                self.drive([each for each in started if isinstance(each, _Task)], ends)
                results = [self.result(each, *stage) for each, stage in zip(started, stages, strict=True)]
            return outcomes.of_pipeline(results)

        if isinstance(first := stages[0][0], Call) and descriptors.get(STDIN) == STDIN and first.reads_inherited_input:
            self.context.require_input(f"`{first.arguments[0]}`")  # Before a redirection empties its file.
        return in_place_output.run(self.context, stages, descriptors, start)

    @contextmanager
    def starting(
        self, stages: Sequence[tuple[Call | Command, CommandEnv]], descriptors: Descriptors
    ) -> Iterator[tuple[list[Child | _Task], PipeEnds]]:
        """Start the stages, joined by pipes. Whatever is left of them afterwards is stopped."""
        started: list[Child | _Task] = []
        ends = PipeEnds(self.system)
        self.waiter.flush()
        self.context.shell.conceal()
        try:
            self.context.shell.pipelines += 1
            upstream = None
            for position, (stage, env) in enumerate(stages, 1):
                own, mine = dict(descriptors), []
                if upstream is not None:
                    own[STDIN] = upstream
                    mine.append(upstream)
                if position < len(stages):
                    upstream, own[STDOUT] = writing = ends.pipe()
                    mine.append(writing[1])
                self.start(stage, env, own, mine, started)
                ends.close(mine if isinstance(started[-1], Child) else [])
            yield started, ends
        finally:
            with uninterrupted():  # Programs are stopped first, so that none takes a failure for the end of its input.
                self.context.shell.pipelines -= 1
                for each in sorted(started, key=lambda each: isinstance(each, _Task)):
                    each.stop() if isinstance(each, Child) else each.strand.cancel()
                ends.close_all()
                if (group := _foreground_group(started)) and (groups := ForegroundGroups.of(self.context)):
                    groups.remove(group)

    def start(
        self,
        stage: Call | Command,
        env: CommandEnv,
        descriptors: Descriptors,
        ends: list[int],
        started: list[Child | _Task],
    ) -> None:
        def in_shell(run: Callable[[], Outcome], watched: int | None = None) -> None:
            started.append(_Task(self.context, run, ends, watched))

        def as_child(call: Call) -> None:
            with self.launching(call, env, descriptors) as launch:
                started.append(child := Child(self.context, _foreground_group(started), call.spawner()))
                self.launch(child, launch)

        if not isinstance(stage, Call):
            watched = descriptors[STDOUT] if isinstance(stage, command_tree.Feed) else None
            in_shell(partial(self.run_isolated, stage, env, descriptors), watched)
        elif stage.program is None:
            in_shell(partial(self.builtin, stage, env, descriptors))
        elif stage.sh_call is None:
            as_child(stage)
        else:
            simulate = partial(self.simulate, stage, env, descriptors)
            self.system.processes.run_apart(partial(as_child, stage), partial(in_shell, simulate))

    @contextmanager
    def launching(self, call: Call, env: CommandEnv, descriptors: Descriptors) -> Iterator[Launch]:
        with ExitStack() as stack:
            own = redirected(stack, call.redirects, env, descriptors)
            added = {name: files.decode(secret.data) for name, secret in env.secrets.items()} | call.settings
            environment = {**env.environment, **added} if added else env.environment
            settings = env.directory, env.umask, env.is_read_only
            yield Launch(call.program or "", call.arguments, environment, own, *settings)

    def simulate(self, call: Call, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        from esther.commands.sh import simulated

        assert call.sh_call is not None
        with self.launching(call, env, descriptors) as launch:
            return call.concluded(env, simulated.run(self.context, call.sh_call, launch))

    def launch(self, child: Child, launch: Launch) -> None:
        child.start_for_line(launch)

    def drive(self, tasks: list[_Task], ends: PipeEnds) -> None:
        """A feed whose reader has gone is cancelled, even if it is waiting for a source of its own."""
        while tasks:
            events = [(task.watched, ABANDONED) for task in tasks if task.watched is not None]
            happened = self.waiter.wait(events, strands=[task.strand for task in tasks])
            for task in tasks:
                if task.watched in happened:
                    task.strand.cancel()
                if task.strand.is_done:
                    ends.close(task.ends)
            tasks = [task for task in tasks if not task.strand.is_done]

    def result(self, started: Child | _Task, stage: Call | Command, env: CommandEnv) -> Outcome:
        if not isinstance(started, Child) or not isinstance(stage, Call):
            return started.outcome if isinstance(started, _Task) else Outcome()
        code = started.wait()
        was_told = self.was_interrupted or (started.group and code < 0)  # In a group apart, it alone may hear Ctrl-C.
        if was_told and code in (-signal.SIGINT, SIGNALLED + signal.SIGINT):
            raise KeyboardInterrupt
        return stage.concluded(env, code)

    def timed(self, command: Command, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        started, before = time.monotonic(), os.times()
        outcome = self.run(command, env, descriptors)
        after = os.times()
        user, system = after.children_user - before.children_user, after.children_system - before.children_system
        figures = {"real": time.monotonic() - started, "user": user, "sys": system}
        lines = [f"{name}\t{int(seconds // 60)}m{seconds % 60:.3f}s\n" for name, seconds in figures.items()]
        say(self.context, descriptors, STDERR, "\n" + "".join(lines))
        return outcome

    def captured(
        self, command: Command, env: CommandEnv, descriptors: Descriptors, wanted: Sequence[int],
        conclude: Callable[[Outcome], None] = Outcome.check,
    ) -> Generator[tuple[int, bytes], None, None]:  # fmt: skip
        """Start a command and yield nothing of note; then yield what it writes to the wanted descriptors."""
        ends = PipeEnds(self.system)
        pipes = {number: ends.pipe() for number in wanted}
        readers, writers = {pipe[0]: number for number, pipe in pipes.items()}, [pipe[1] for pipe in pipes.values()]
        own = {**descriptors, **{number: pipe[1] for number, pipe in pipes.items()}}
        task = _Task(self.context, partial(self.run_isolated, command, env, own), writers)
        is_remote = self.context.shell.host is not None
        orphans = OrphanOutput(self.waiter, task.strand)
        del command
        try:
            task.strand.step()
            if task.outcome.is_refused:
                task.outcome.check()
            yield STDOUT, b""
            while readers and not (is_remote and orphans.is_over):
                ends.close(writers if task.strand.is_done else [])
                events = [(reader, READABLE) for reader in readers]
                if not is_remote:
                    ready = self.system.files.poll(events, 0) or self.waiter.wait(events, strands=[task.strand])
                else:
                    ready = orphans.wait(events)
                for reader in ready:
                    if chunk := self.system.files.read(reader, CHUNK):
                        orphans.count(chunk)
                        yield readers[reader], chunk
                    else:
                        del readers[reader]
            for reader in readers:
                self.system.processes.discard(reader)
        finally:
            with uninterrupted():
                task.strand.cancel()
                ends.close_all()
        conclude(task.outcome)


def _remover(arguments: Sequence[str]) -> str | None:
    """Return the program, if it is one that takes files away. `sudo` and its options are looked past."""
    names = [os.path.basename(word) for word in (arguments if arguments[:1] == ["sudo"] else arguments[:1])]
    return next((name for name in names if name in ("rm", "mv")), None)


def _foreground_group(started: Sequence[Child | _Task]) -> int:
    return next((each.group for each in started if isinstance(each, Child) and each.group), 0)


def _adjusted(env: CommandEnv, kind: str, arguments: Sequence[str]) -> CommandEnv:
    if kind == "withCwd":
        BUILTINS["cd"](env, ["--", *arguments])
    elif kind == "withEnv" and arguments:
        BUILTINS["export"](env, list(arguments))
    elif kind == "allowCodes":
        env.allowed |= {int(code) for code in arguments}
    elif kind == "readOnly":
        env.is_read_only = True
    return env
