"""Each step of a dry run: it uses fuel, and a tainted condition taints all the steps that depend on it.

Those are the steps until the stack is back at its height, or further if a branch could jump out. What the branches
could assign is tainted too, whichever is taken, and a branch that is not taken is reported.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Self

from esther.posix import frames, printer, tree
from esther.posix.dry import nested
from esther.posix.dry.reach import Reach, constant, reach
from esther.posix.dry.values import TaintingShell
from esther.posix.errors import Exit, ShellError
from esther.posix.state import Shell
from esther.system.dryrun.scheduler import OutOfFuel
from esther.system.dryrun.taint import Taint, joined
from esther.system.interface import STDOUT, PosixSystem

_FOREVER = -1
_LONGEST_TEXT = 100
_TRAPS = "trap()"

_SURE_OF_STATUS = frozenset((":", "echo", "printf", "true", "false", "export", "local", "readonly", "set", "unset"))
_WAITING_RULES = frozenset(("assign", "program", "subshell", "pipeline"))


class DryShell(TaintingShell):
    may_skip_forks = False

    def __init__(self, system: PosixSystem, name: str, environment: Mapping[str, str] | None) -> None:
        super().__init__(system, name, environment)
        self._regions = {_FOREVER: self.state.control_taint}
        """The taint of the conditions that the steps depend on, by the height of the stack at which each ends."""
        self._told: set[tuple[str, Taint]] = set()

    def copy_for(self, system: PosixSystem) -> Self:
        twin = super().copy_for(system)
        twin._regions, twin._told = {_FOREVER: self.state.control_taint}, self._told
        return twin

    def supervised(self, step: Callable[[Shell], str]) -> Callable[[Shell], str]:
        return partial(DryShell._take, step=step)

    def stand_in(self, program: str, fields: list[str]) -> Callable[[Shell], int] | None:
        return nested.stand_in(self, program, fields)

    def _take(self, step: Callable[[Shell], str]) -> str:
        state, subject = self.state, self.focus or self.stack[-1]
        height = len(self.stack) - (self.focus is None)
        utility = constant(subject.words[0]) if isinstance(subject, tree.Simple) and subject.words else ""
        if utility == "cd" and isinstance(subject, tree.Simple) and constant(subject.words[-1]).startswith("/"):
            self.taints.pop("PWD", None)
        self._enter()
        last_child = state.last_child
        try:
            state.world.scheduler.spend(1)
            rule = step(self)
        except OutOfFuel as halt:
            halt.place, halt.taint = f"{self.source}:{self.line}: ", state.all_taint
            raise
        except (Exit, ShellError) as leaving:
            state.status_taint = joined(joined(state.taint, self._awaited(last_child)), state.control_taint)
            if utility == "exit":
                state.status_taint = joined(state.status_taint, self.taints.get("?", ()) if _is_bare(subject) else ())
            elif state.taint and (isinstance(leaving, ShellError) or leaving.status):
                self._tell("this fails, and the rest is not tried", state.taint)
            raise
        if isinstance(subject, tree.Simple | tree.Subshell | tree.Pipeline | tree.Background):
            self._after_command(subject, utility, rule, height, last_child)
        else:
            self._after_choice(subject, rule, height)
        if state.last_child != last_child and rule != "background":
            self._awaited(last_child)
        state.status_taint = joined(self.taints.get("?", ()), state.control_taint)
        return rule

    def _enter(self) -> None:
        """Forget what the last step read, and the conditions whose regions have ended."""
        context, floor = self.taints.get("PWD", ()), len(self.stack) + (self.focus is not None)
        for height, taint in list(self._regions.items()):
            if height < floor:
                context = joined(taint, context)
            else:
                self.add_taint("?", self._regions.pop(height))
        self.state.taint, self.state.control_taint = (), context

    def _awaited(self, before: int) -> Taint:
        """Take the taint of the status of the children that a step has started and waited for."""
        reaped_taints = self.state.reaped_taints
        new = {number: reaped_taints.pop(number) for number in sorted(reaped_taints) if number > before}
        return joined((), sum(new.values(), ())) if "pipefail" in self.options else new.get(self.state.last_child, ())

    def _after_command(self, command: tree.Command, utility: str, rule: str, height: int, last_child: int) -> None:
        state = self.state
        taint, awaited = state.taint, () if rule == "background" else self._awaited(last_child)
        has_child = state.last_child != last_child
        if utility == "cd":
            self.add_taint("PWD", taint)
        if utility == "trap":
            self.add_taint(_TRAPS, state.all_taint)
        if rule == "call":
            self._taint_region(height, self.taints.get(f"{utility}()", ()))
        if utility == "wait" and not _is_bare(command):
            taint = joined(taint, sum(state.reaped_taints.values(), ()))
        if taint and utility in ("eval", ".", "source", "alias"):
            self._taint_region(_FOREVER, taint)
            self._tell(f"what this runs is not known: {_text(command)}", taint)
        elif taint and (rule == "redirection fails" or (rule == "program" and utility and self.status)):
            self._tell(f"not tried: {_text(command)}", taint)
        elif taint and not utility and isinstance(command, tree.Simple) and command.words:
            self._taint_region(height, taint)
            if not awaited or self.status:
                self._tell(f"what this runs is not known: {_text(command)}", taint)
        if rule in _WAITING_RULES and (has_child or rule != "subshell"):
            self.taints["?"] = awaited if rule == "assign" else awaited or taint
        elif utility == "return" and _is_bare(command):
            pass
        elif rule not in ("call", "subshell"):
            self.taints["?"] = () if utility in _SURE_OF_STATUS and rule != "redirection fails" else taint

    def _after_choice(self, subject: object, rule: str, height: int) -> None:
        status, read = self.taints.get("?", ()), self.state.taint
        match subject:
            case frames.AndOr(tree.AndOr(right=right)):
                self._choose(status, height, [right])
            case frames.Branch(tree.If(_, then, otherwise)):
                self._choose(status, height, [then, otherwise] if otherwise else [then])
            case frames.Condition(loop):
                self._choose(status, height, [loop.body], is_loop=True)
            case tree.Case(_, arms):
                self._choose(read, height, [arm.body for arm in arms])
            case tree.For(name, _, body) if read:
                self.add_taint(name, read)
                self._choose(read, height, [body], is_loop=True)
            case tree.Redirected(body) if rule == "redirection fails":
                self._choose(read, height, [body])
            case frames.Reading(kind=kind):
                self._taint_region(height, self.taints.get(_TRAPS, ()) if kind == "trap" else read)
            case tree.FunctionDefinition(name):
                self.taints["?"], self.taints[f"{name}()"] = (), self.state.control_taint

    def _choose(self, taint: Taint, height: int, branches: list[tree.Command], *, is_loop: bool = False) -> None:
        if not taint:
            return
        self._taint_region(height, taint)
        if output := self.state.channels.get(STDOUT):
            output.add_taint(taint)
        for branch in branches:
            found = reach(branch, self.functions)
            self._taint_reach(found, taint, height, is_loop=is_loop)
            if found.is_silent:
                continue
            if is_loop and len(self.stack) == height:
                self._tell(f"a loop may go on, with: {_text(branch)}", taint)
            elif not is_loop and branch is not self.focus:
                self._tell(f"not tried: {_text(branch)}", taint)

    def _taint_reach(self, found: Reach, taint: Taint, height: int, *, is_loop: bool) -> None:
        self.state.world.scheduler.charge(len(found.variables) + len(found.files))
        for name in found.variables | {"@" for _ in found.utilities & {"set", "shift"}}:
            self.add_taint(name, taint)
        for path in found.files:
            self.state.world.taint_path(path, taint)
        if "trap" in found.utilities:
            self.add_taint(_TRAPS, taint)
        if "cd" in found.utilities:
            self.add_taint("PWD", taint)
        if found.utilities & {"exit", "exec"}:
            self._taint_region(_FOREVER, taint)
        if "return" in found.utilities:
            self._taint_region(self._innermost((frames.Call,), height), taint)
        if found.utilities & {"break", "continue"} and not is_loop:
            self._taint_region(self._innermost(frames.LOOPS, height), taint)

    def _innermost(self, kinds: tuple[type, ...], height: int) -> int:
        return next((at for at in reversed(range(height)) if isinstance(self.stack[at], kinds)), _FOREVER)

    def _taint_region(self, height: int, taint: Taint) -> None:
        if taint:
            self._regions[height] = joined(self._regions.get(height, ()), taint)

    def _tell(self, remark: str, taint: Taint) -> None:
        line = f"{self.source}:{self.line}: {remark}"
        if (line, taint) not in self._told:
            self._told.add((line, taint))
            self.state.world.tell(line, taint)


def _is_bare(command: object) -> bool:
    return isinstance(command, tree.Simple) and len(command.words) == 1


def _text(command: tree.Command) -> str:
    text = printer.show_line(command)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."
