"""Takes each step of a dry run: spends fuel, and tracks taint through control flow.

A branch on a tainted condition taints each step until the stack is back at the branch's height, or lower if the branch
could exit, return or break. What either arm could assign is tainted too, and an arm that is not taken is reported.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Self

from esther.posix import frames
from esther.posix.dry import nested
from esther.posix.dry.data_taint import TaintingShell
from esther.posix.dry.effects import Effects, constant, possible_effects
from esther.posix.errors import Exit, ShellError
from esther.posix.state import Shell
from esther.posix.syntax import printer, tree
from esther.system.dryrun.scheduler import OutOfFuel
from esther.system.dryrun.taint import Taint, joined
from esther.system.interface import STDOUT, PosixSystem

_UNTIL_EXIT = -1
_LONGEST_TEXT = 100
_TRAPS = "trap()"

_UNTAINTED_STATUS = frozenset((":", "echo", "printf", "true", "false", "export", "local", "readonly", "set", "unset"))
_WAITING_RULES = frozenset(("assign", "program", "subshell", "pipeline"))


class DryShell(TaintingShell):
    may_skip_forks = False

    def __init__(self, system: PosixSystem, name: str, environment: Mapping[str, str] | None) -> None:
        super().__init__(system, name, environment)
        self._regions = {_UNTIL_EXIT: self.state.control_taint}
        """The taint of the conditions that the steps depend on, by the height of the stack at which each ends."""
        self._reported: set[tuple[str, Taint]] = set()

    def copy_for(self, system: PosixSystem) -> Self:
        clone = super().copy_for(system)
        clone._regions, clone._reported = {_UNTIL_EXIT: self.state.control_taint}, self._reported
        return clone

    def replacement_for(self, program: str, fields: list[str]) -> Callable[[Shell], int] | None:
        return nested.replacement_for(self, program, fields)

    def step(self) -> str:
        state, subject = self.state, self.focus or self.stack[-1]
        height = len(self.stack) - (self.focus is None)
        utility = constant(subject.words[0]) if isinstance(subject, tree.Simple) and subject.words else ""
        if utility == "cd" and isinstance(subject, tree.Simple) and constant(subject.words[-1]).startswith("/"):
            self.taints.pop("PWD", None)
        self._enter()
        last_child = state.last_child
        try:
            state.world.scheduler.spend(1)
            rule = super().step()
        except OutOfFuel as halt:
            halt.place, halt.taint = f"{self.source}:{self.line}: ", state.all_taint
            raise
        except (Exit, ShellError) as leaving:
            state.status_taint = joined(joined(state.taint, self._children_taint(last_child)), state.control_taint)
            if utility == "exit":
                state.status_taint = joined(
                    state.status_taint, self.taints.get("?", ()) if _has_no_arguments(subject) else ()
                )
            elif state.taint and (isinstance(leaving, ShellError) or leaving.status):
                self._report("this fails, and the rest is not tried", state.taint)
            raise
        if isinstance(subject, tree.Simple | tree.Subshell | tree.Pipeline | tree.Background):
            self._after_command(subject, utility, rule, height, last_child)
        else:
            self._after_control_step(subject, rule, height)
        if state.last_child != last_child and rule != "background":
            self._children_taint(last_child)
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

    def _children_taint(self, before: int) -> Taint:
        """Remove and return the taint on the status of the children that a step has started and waited for."""
        reaped_taints = self.state.reaped_taints
        new = {number: reaped_taints.pop(number) for number in sorted(reaped_taints) if number > before}
        return joined((), sum(new.values(), ())) if "pipefail" in self.options else new.get(self.state.last_child, ())

    def _after_command(self, command: tree.Command, utility: str, rule: str, height: int, last_child: int) -> None:
        state = self.state
        taint, awaited = state.taint, () if rule == "background" else self._children_taint(last_child)
        has_child = state.last_child != last_child
        if utility == "cd":
            self.add_taint("PWD", taint)
        if utility == "trap":
            self.add_taint(_TRAPS, state.all_taint)
        if rule == "call":
            self._taint_region(height, self.taints.get(f"{utility}()", ()))
        if utility == "wait" and not _has_no_arguments(command):
            taint = joined(taint, sum(state.reaped_taints.values(), ()))
        if taint and utility in ("eval", ".", "source", "alias"):
            self._taint_region(_UNTIL_EXIT, taint)
            self._report(f"what this runs is not known: {_text(command)}", taint)
        elif taint and (rule == "redirection fails" or (rule == "program" and utility and self.status)):
            self._report(f"not tried: {_text(command)}", taint)
        elif taint and not utility and isinstance(command, tree.Simple) and command.words:
            self._taint_region(height, taint)
            if not awaited or self.status:
                self._report(f"what this runs is not known: {_text(command)}", taint)
        if rule in _WAITING_RULES and (has_child or rule != "subshell"):
            self.taints["?"] = awaited if rule == "assign" else awaited or taint
        elif utility == "return" and _has_no_arguments(command):
            pass
        elif rule not in ("call", "subshell"):
            self.taints["?"] = () if utility in _UNTAINTED_STATUS and rule != "redirection fails" else taint

    def _after_control_step(self, subject: object, rule: str, height: int) -> None:
        status, read = self.taints.get("?", ()), self.state.taint
        match subject:
            case frames.AndOr(tree.AndOr(right=right)):
                self._branch(status, height, [right])
            case frames.Branch(tree.If(_, then, otherwise)):
                self._branch(status, height, [then, otherwise] if otherwise else [then])
            case frames.Condition(loop):
                self._branch(status, height, [loop.body], is_loop=True)
            case tree.Case(_, arms):
                self._branch(read, height, [arm.body for arm in arms])
            case tree.For(name, _, body) if read:
                self.add_taint(name, read)
                self._branch(read, height, [body], is_loop=True)
            case tree.Redirected(body) if rule == "redirection fails":
                self._branch(read, height, [body])
            case frames.Reading(kind=kind):
                self._taint_region(height, self.taints.get(_TRAPS, ()) if kind == "trap" else read)
            case tree.FunctionDefinition(name):
                self.taints["?"], self.taints[f"{name}()"] = (), self.state.control_taint

    def _branch(self, taint: Taint, height: int, branches: list[tree.Command], *, is_loop: bool = False) -> None:
        if not taint:
            return
        self._taint_region(height, taint)
        if output := self.state.channels.get(STDOUT):
            output.add_taint(taint)
        for branch in branches:
            found = possible_effects(branch, self.functions)
            self._taint_effects(found, taint, height, is_loop=is_loop)
            if found.is_silent:
                continue
            if is_loop and len(self.stack) == height:
                self._report(f"a loop may go on, with: {_text(branch)}", taint)
            elif not is_loop and branch is not self.focus:
                self._report(f"not tried: {_text(branch)}", taint)

    def _taint_effects(self, found: Effects, taint: Taint, height: int, *, is_loop: bool) -> None:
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
            self._taint_region(_UNTIL_EXIT, taint)
        if "return" in found.utilities:
            self._taint_region(self._innermost((frames.Call,), height), taint)
        if found.utilities & {"break", "continue"} and not is_loop:
            self._taint_region(self._innermost(frames.LOOPS, height), taint)

    def _innermost(self, kinds: tuple[type, ...], height: int) -> int:
        return next((at for at in reversed(range(height)) if isinstance(self.stack[at], kinds)), _UNTIL_EXIT)

    def _taint_region(self, height: int, taint: Taint) -> None:
        if taint:
            self._regions[height] = joined(self._regions.get(height, ()), taint)

    def _report(self, remark: str, taint: Taint) -> None:
        line = f"{self.source}:{self.line}: {remark}"
        if (line, taint) not in self._reported:
            self._reported.add((line, taint))
            self.state.world.tell(line, taint)


def _has_no_arguments(command: object) -> bool:
    return isinstance(command, tree.Simple) and len(command.words) == 1


def _text(command: tree.Command) -> str:
    text = printer.show_line(command)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."
