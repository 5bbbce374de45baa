"""A command as a script for any POSIX sh, which keeps Esther's rules, or else is refused.

So any stage fails a pipeline, and a command that could not start stops all up to an `||` or a condition. Only a status
leaves a subshell, so 126 and 127 stand for that. The script calls `_report` with each program's number and status, and
with `refused` and the status that Esther would give. `_s` is the latest status, and `_q` is `$?` as a command began.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count, pairwise
from typing import NamedTuple

from esther.commands import calls, modes, outcomes
from esther.commands.notation import flattened, sh_text
from esther.commands.tree import Feed, Script, Setting
from esther.posix import builtins
from esther.posix.syntax import tree
from esther.remote.hosts import plain_words
from esther.remote.hosts.plain_words import PlainWords, arguments_of, is_quiet, refusal
from esther.runtime.command_values import sh_quote
from esther.system.interface import STDIN
from store.model.values import failure

_TESTS = ("test", "[")
_BUILT_IN = (
    "cd", "pwd", "export", "unset", "umask", "exit", ":", "true", "false", "printf", "kill", "wait", "break",
    "continue", "read", "command", "type", *_TESTS,
)  # fmt: skip
"""Those that every sh has as Esther does. `echo` is not one, but the program is."""
_ON_FAILURE = {"cd": " || _refuse 1", "command": " || false", "type": " || false"}  # dash would give 127.
_FUNCTIONS = """\
set -u; unset CDPATH
_among() { _s=$1; shift; case " $* " in *" $_s "*) ;; *) return 1 ;; esac; }
_started() { ! _among $? 126 127; }
_refuse() { _report refused $1; return 126; }
_ended() { _s=$? _n=$1; shift; _among $_s "$@" && _s=0; _report $_n $_s; return $_s; }
_stage() { _among $? "$@" || echo $_s >&8; }
_last() { eval "return \\${$#}"; }
"""


class _Place(NamedTuple):
    """What surrounds a command: the statuses that count as success, and whether something asks if it failed."""

    allowed: tuple[str, ...] = ()
    is_tested: bool = False


_OUTERMOST = _Place()


class PlainScript:
    def __init__(self, command: tree.Command, *, has_input: bool = False) -> None:
        """If the caller `has_input`, which is not passed on, then to read is an error."""
        self.programs: list[tuple[int, list[str]]] = []
        """The arguments of each, with the number of the first program of its pipeline."""
        self._pipeline: int | None = None
        self._names = map("_{}".format, count(1))
        self._words = partial(PlainWords, self._command, self._names)
        if has_input:
            _check_input(command)
        start = _FUNCTIONS + plain_words.FUNCTIONS + ("exec 0>/dev/null\n" if has_input else "")
        self.text = start + self._command(command)
        if "\0" in self.text:
            raise failure("command", "An argument holds a null character")

    def _command(self, command: tree.Command, place: _Place = _OUTERMOST) -> str:
        """Return one compound command."""
        inner, tested = partial(self._command, place=place), place._replace(is_tested=True)
        match command:
            case Script(scope="exports" | "shared"):
                raise refusal("a script that changes Esther's own shell")
            case tree.Simple():
                _check_overwriting(command)
                return self._simple(command, place)
            case tree.Pipeline(stages):
                _check_overwriting(command)
                return self._stages(stages, place)
            case tree.Sequence(commands):
                steps = "".join([f" && {{ _last $_s; {inner(each)}; _started; }}" for each in commands])
                return f"{{ _s=$?{steps}; _last $_s; }}" if commands else "{ :; }"
            case tree.AndOr(left, operator, right):
                return f"{{ {self._command(left, tested)} {operator} {inner(right)}; }}"
            case tree.Not(body):
                return f"{{ ! {self._command(body, tested)}; }}"
            case tree.Group(body):
                return inner(body)
            case tree.Subshell(body):
                return f"( {inner(body)} )"
            case tree.Redirected(body, redirections):
                _check_overwriting(command, redirections)
                text = _redirected(f"_last $_q; {inner(body)}", redirections, words := self._words())
                return f"{{ _q=$?; {words.checks}{text}; }}"
            case tree.If(condition, then, otherwise):
                rest = f"; else {inner(otherwise)}" if otherwise else ""
                return f"if {self._condition(condition)}; then {inner(then)}{rest}; fi"
            case tree.While(condition, body, is_until):
                return self._loop(f"{'until' if is_until else 'while'} {self._condition(condition)}", inner(body))
            case tree.For(name, listed, body):
                words = self._words()
                head = " ".join(["for", name, "in", *[field for word in listed for field in words.fields(word)]])
                return f"{{ _q=$?; {words.checks}{self._loop(head, inner(body))}; }}"
            case tree.Case(subject, arms) if not any(arm.falls_through or arm.tests_next for arm in arms):
                text = f"case {(words := self._words()).one(subject)} in "
                text += "".join(
                    [f"({'|'.join(map(words.pattern, arm.patterns))}) {inner(arm.body)};; " for arm in arms]
                )
                return f"{{ _q=$?; {words.checks}{text}esac; }}"
            case tree.Background(body):
                return f"{{ {inner(body)} 9>/dev/null & }}"
            case Setting("withSecretEnv"):
                raise modes.secret_on_plain_host()
            case Setting("withCwd", (directory,), body):
                return f"( {{ cd -- {sh_quote(directory)} || _refuse 1; }} && {inner(body)} )"
            case Setting("withEnv", (_, *_) as pairs, body):
                return f"( export {' '.join(map(sh_quote, pairs))} && {inner(body)} )"
            case Setting(kind, arguments, body):
                codes = tuple([str(int(code)) for code in arguments]) if kind == "allowCodes" else ()
                return f"( {self._command(body, place._replace(allowed=place.allowed + codes))} )"
            case Feed():
                raise refusal("input that comes from Esther")
        raise refusal(f"`{outcomes.shortened(sh_text(command))}`")

    def _condition(self, command: tree.Command) -> str:
        """`allowCodes` does not reach into it, and no failure is put down to it."""
        return f"{self._command(command, _Place(is_tested=True))} 9>/dev/null"

    def _loop(self, head: str, body: str) -> str:
        status = next(self._names)
        turn = f"{status}=0; {body}; {status}=$?; _among ${status} 126 127 && break"
        return f"{{ {status}=0; {head}; do {turn}; done; _last ${status}; }}"

    def _stages(self, stages: tuple[tree.Command, ...], place: _Place) -> str:
        outer, texts = self._pipeline, []
        self._pipeline = len(self.programs) if outer is None else outer
        for position, stage in enumerate(stages, 1):
            harmless = "0" if position == len(stages) else "0 141 1" if is_quiet(stage) else "0 141"
            texts.append(f"{{ ( {self._command(stage, place)} ) 7>&- 8>&-; _stage {harmless}; }}")
        self._pipeline = outer
        return f"{{ {{ _p=$( {{ {' | '.join(texts)}; }} 8>&1 >&7 ); }} 7>&1; _last 0 $_p; }}"

    def _simple(self, command: tree.Simple, place: _Place) -> str:
        arguments = arguments_of(command.words)
        if command.words and not arguments:
            raise failure("command", "The command has no words left to run")
        name, documents = "".join(arguments[:1]), _documents(command)
        _check_built_in(command, arguments)
        words = self._words(is_asking=name in _TESTS or (place.is_tested and not arguments))
        texts, removes = list(map(words.assignment, command.assignments)), bool(calls.remover_in(arguments))
        fields = [
            field
            for word in command.words
            for field in words.fields(word, must_be_filled=removes and len(flattened(word)) > 1)
        ]
        if name in _TESTS:
            fields[2:-1] = ["=" if field == sh_quote("==") else field for field in fields[2:-1]]
        if arguments and name not in _BUILT_IN:
            text = f"( {' '.join([*texts, 'exec', *fields])} ) 9>&-"
        elif not arguments and place.is_tested:
            text = f"{{ {' '.join(texts) or ':'}; _last $_t; }}"
        else:
            text = f"{{ _last $_q; {' '.join([*texts, *fields]) or ':'}{_ON_FAILURE.get(name, '')}; }}"
        if documents:
            text = f"printf %s {words.one(documents[-1].body)} | {text}"
        text = _redirected(text, [each for each in command.redirections if each not in documents], words)
        number = len(self.programs)
        shown = ["sh", arguments[2], *arguments[4:]] if isinstance(command, Script) else arguments
        self.programs.append((number if self._pipeline is None else self._pipeline, shown))
        return f"{{ _q=$?; {words.checks}{text}; _ended {' '.join([str(number), *place.allowed])}; }}"


def _redirected(text: str, redirections: Sequence[tree.Redirection], words: PlainWords) -> str:
    """sh gives an ordinary status if it cannot open a file, so `_s` shows whether the command ran."""
    around = " ".join(map(words.redirection, redirections))
    return f'_s=; {{ {text}; _s=$?; }} {around}; if [ "$_s" ]; then _last $_s; else _refuse 1; fi' if around else text


def _documents(command: tree.Simple) -> list[tree.HereDocument]:
    return [each for each in command.redirections if isinstance(each, tree.HereDocument) and not each.descriptor]


def _check_built_in(command: tree.Simple, arguments: list[str]) -> None:
    """Refuse what sh would do otherwise, or what would upset the script's own functions."""
    match arguments:
        case ["read", "-r", *names] | ["read", *names]:
            is_portable = bool(names) and all(map(str.isidentifier, names)) and not _documents(command)
        case ["unset" | "export", *operands]:  # To bash, a subscript would be code.
            is_portable = not any("[" in each.partition("=")[0] for each in operands)
        case ["printf", option, *_] if option.startswith("-v"):
            is_portable = False
        case ["test" | "[", *operands] if any(a == "-v" and "[" in b for a, b in pairwise(operands)):
            is_portable = False
        case ["command", *rest]:
            is_portable = rest[:1] == ["-v"]
        case [name, *_]:
            is_portable = name in (*_BUILT_IN, "echo") or not builtins.exists(name, tree.ESTHER)
        case _:
            is_portable = all(each.name != "IFS" for each in command.assignments)
    if not is_portable:
        raise refusal(f"`{outcomes.shortened(sh_text(command))}`")


def _check_input(command: tree.Command) -> None:
    """Refuse a filter before its redirection has emptied a file, and `read`, to which an error is an end."""
    parts: Sequence[tree.Command] = ()
    match command:
        case tree.Simple(redirections=own) | tree.Redirected(_, own) if any(each.descriptor == STDIN for each in own):
            pass
        case tree.Simple(words=words) if arguments := arguments_of(words):
            if arguments[0] == "read" or calls.reads_input(arguments):
                raise failure("io", f"`{arguments[0]}` reads standard input, which `on` does not pass on")
        case tree.AndOr(first, _, second) | tree.While(first, second):
            parts = first, second
        case tree.If(condition, then, otherwise):
            parts = condition, then, otherwise or then
        case tree.Case(_, arms):
            parts = [arm.body for arm in arms]
        case tree.Sequence(commands):
            parts = commands
        case tree.Pipeline((first, *_)) | tree.Subshell(first) | tree.Group(first) | tree.Redirected(first):
            parts = (first,)
        case Setting(body=first) | tree.For(body=first) | tree.Not(first):
            parts = (first,)
    for each in parts:
        _check_input(each)


def _check_overwriting(command: tree.Command, own: tuple[tree.Redirection, ...] | None = None) -> None:
    """Esther replaces a file that is also read only afterwards. sh would empty it first."""
    nodes = list(tree.walk(command))

    def targets(among: Iterable[object], operator: str) -> list[str]:
        return arguments_of([n.target for n in among if isinstance(n, tree.FileRedirection) and n.operator == operator])

    programs = [arguments_of(node.words) for node in nodes if isinstance(node, tree.Simple)]
    read = [name for each in programs if each[:1] not in (["echo"], ["printf"]) for name in each[1:]]
    inputs = set(map(os.path.normpath, [*read, *targets(nodes, "<")])) - {os.devnull}
    for name in targets(nodes if own is None else own, ">"):
        if os.path.normpath(name) in inputs:
            raise refusal(f"writing to {sh_quote(name)} in a command that may read it")
