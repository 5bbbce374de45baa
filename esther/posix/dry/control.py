"""Each step of a dry run: it burns fuel, and a choice that rests on doubts passes them to all that it governs.

A choice governs the steps until the stack is back at its height, or further if a branch could jump out. What the
branches could assign is doubted too, whichever is taken, and a branch that is not taken is reported.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Self

from esther.posix import frames, printer, tree
from esther.posix.dry import nested
from esther.posix.dry.reach import Reach, constant, reach
from esther.posix.dry.values import DoubtingShell
from esther.posix.errors import Exit, ShellError
from esther.posix.state import Shell
from esther.system.dryrun.scheduler import OutOfFuel
from esther.system.dryrun.taint import Doubts, joined
from esther.system.interface import STDOUT, PosixSystem

_FOREVER = -1
_LONGEST_TEXT = 100
_TRAPS = "trap()"

_SURE_OF_STATUS = frozenset((":", "echo", "printf", "true", "false", "export", "local", "readonly", "set", "unset"))
_WAITING_RULES = frozenset(("assign", "program", "subshell", "pipeline"))


class DryShell(DoubtingShell):
    def __init__(self, system: PosixSystem, name: str, environment: Mapping[str, str] | None) -> None:
        super().__init__(system, name, environment)
        self._regions = {_FOREVER: self.life.context}
        """The doubts that govern the steps, by the height of the stack at which they cease to."""
        self._told: set[tuple[str, Doubts]] = set()

    def copy_for(self, system: PosixSystem) -> Self:
        twin = super().copy_for(system)
        twin._regions, twin._told = {_FOREVER: self.life.context}, self._told
        return twin

    def supervised(self, step: Callable[[Shell], str]) -> Callable[[Shell], str]:
        return partial(DryShell._take, step=step)

    def stand_in(self, program: str, fields: list[str]) -> Callable[[Shell], int] | None:
        return nested.stand_in(self, program, fields)

    def _take(self, step: Callable[[Shell], str]) -> str:
        life, subject = self.life, self.focus or self.stack[-1]
        height = len(self.stack) - (self.focus is None)
        utility = constant(subject.words[0]) if isinstance(subject, tree.Simple) and subject.words else ""
        if utility == "cd" and isinstance(subject, tree.Simple) and constant(subject.words[-1]).startswith("/"):
            self.doubted.pop("PWD", None)
        self._enter()
        youngest = life.youngest
        try:
            life.world.scheduler.spend(1)
            rule = step(self)
        except OutOfFuel as halt:
            halt.place, halt.doubts = f"{self.source}:{self.line}: ", life.all_doubts
            raise
        except (Exit, ShellError) as leaving:
            life.status_doubts = joined(joined(life.doubts, self._awaited(youngest)), life.context)
            if utility == "exit":
                life.status_doubts = joined(life.status_doubts, self.doubted.get("?", ()) if _is_bare(subject) else ())
            elif life.doubts and (isinstance(leaving, ShellError) or leaving.status):
                self._tell("this fails, and the rest is not tried", life.doubts)
            raise
        if isinstance(subject, tree.Simple | tree.Subshell | tree.Pipeline | tree.Background):
            self._after_command(subject, utility, rule, height, youngest)
        else:
            self._after_choice(subject, rule, height)
        if life.youngest != youngest and rule != "background":
            self._awaited(youngest)
        life.status_doubts = joined(self.doubted.get("?", ()), life.context)
        return rule

    def _enter(self) -> None:
        """Forget what the last step read, and the choices that govern no more."""
        context, floor = self.doubted.get("PWD", ()), len(self.stack) + (self.focus is not None)
        for height, doubts in list(self._regions.items()):
            if height < floor:
                context = joined(doubts, context)
            else:
                self.doubt("?", self._regions.pop(height))
        self.life.doubts, self.life.context = (), context

    def _awaited(self, before: int) -> Doubts:
        """Take the doubts of the status of the children that a step has started and waited for."""
        heard = self.life.heard
        new = {number: heard.pop(number) for number in sorted(heard) if number > before}
        return joined((), sum(new.values(), ())) if "pipefail" in self.options else new.get(self.life.youngest, ())

    def _after_command(self, command: tree.Command, utility: str, rule: str, height: int, youngest: int) -> None:
        life = self.life
        doubts, awaited = life.doubts, () if rule == "background" else self._awaited(youngest)
        has_child = life.youngest != youngest
        if utility == "cd":
            self.doubt("PWD", doubts)
        if utility == "trap":
            self.doubt(_TRAPS, life.all_doubts)
        if rule == "call":
            self._govern(height, self.doubted.get(f"{utility}()", ()))
        if utility == "wait" and not _is_bare(command):
            doubts = joined(doubts, sum(life.heard.values(), ()))
        if doubts and utility in ("eval", ".", "source", "alias"):
            self._govern(_FOREVER, doubts)
            self._tell(f"what this runs is not known: {_text(command)}", doubts)
        elif doubts and (rule == "redirection fails" or (rule == "program" and utility and self.status)):
            self._tell(f"not tried: {_text(command)}", doubts)
        elif doubts and not utility and isinstance(command, tree.Simple) and command.words:
            self._govern(height, doubts)
            if not awaited or self.status:
                self._tell(f"what this runs is not known: {_text(command)}", doubts)
        if rule in _WAITING_RULES and (has_child or rule != "subshell"):
            self.doubted["?"] = awaited if rule == "assign" else awaited or doubts
        elif utility == "return" and _is_bare(command):
            pass
        elif rule not in ("call", "subshell"):
            self.doubted["?"] = () if utility in _SURE_OF_STATUS and rule != "redirection fails" else doubts

    def _after_choice(self, subject: object, rule: str, height: int) -> None:
        status, read = self.doubted.get("?", ()), self.life.doubts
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
                self.doubt(name, read)
                self._choose(read, height, [body], is_loop=True)
            case tree.Redirected(body) if rule == "redirection fails":
                self._choose(read, height, [body])
            case frames.Reading(kind=kind):
                self._govern(height, self.doubted.get(_TRAPS, ()) if kind == "trap" else read)
            case tree.FunctionDefinition(name):
                self.doubted["?"], self.doubted[f"{name}()"] = (), self.life.context

    def _choose(self, doubts: Doubts, height: int, branches: list[tree.Command], *, is_loop: bool = False) -> None:
        if not doubts:
            return
        self._govern(height, doubts)
        if output := self.life.channels.get(STDOUT):
            output.doubt(doubts)
        for branch in branches:
            found = reach(branch, self.functions)
            self._doubt_reach(found, doubts, height, is_loop=is_loop)
            if found.is_silent:
                continue
            if is_loop and len(self.stack) == height:
                self._tell(f"a loop may go on, with: {_text(branch)}", doubts)
            elif not is_loop and branch is not self.focus:
                self._tell(f"not tried: {_text(branch)}", doubts)

    def _doubt_reach(self, found: Reach, doubts: Doubts, height: int, *, is_loop: bool) -> None:
        self.life.world.scheduler.charge(len(found.variables) + len(found.files))
        for name in found.variables | {"@" for _ in found.utilities & {"set", "shift"}}:
            self.doubt(name, doubts)
        for path in found.files:
            self.life.world.cast_doubt(path, doubts)
        if "trap" in found.utilities:
            self.doubt(_TRAPS, doubts)
        if "cd" in found.utilities:
            self.doubt("PWD", doubts)
        if found.utilities & {"exit", "exec"}:
            self._govern(_FOREVER, doubts)
        if "return" in found.utilities:
            self._govern(self._innermost((frames.Call,), height), doubts)
        if found.utilities & {"break", "continue"} and not is_loop:
            self._govern(self._innermost(frames.LOOPS, height), doubts)

    def _innermost(self, kinds: tuple[type, ...], height: int) -> int:
        return next((at for at in reversed(range(height)) if isinstance(self.stack[at], kinds)), _FOREVER)

    def _govern(self, height: int, doubts: Doubts) -> None:
        if doubts:
            self._regions[height] = joined(self._regions.get(height, ()), doubts)

    def _tell(self, remark: str, doubts: Doubts) -> None:
        line = f"{self.source}:{self.line}: {remark}"
        if (line, doubts) not in self._told:
            self._told.add((line, doubts))
            self.life.world.tell(line, doubts)


def _is_bare(command: object) -> bool:
    return isinstance(command, tree.Simple) and len(command.words) == 1


def _text(command: tree.Command) -> str:
    text = printer.show_line(command)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."
