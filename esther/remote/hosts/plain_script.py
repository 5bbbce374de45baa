"""A command as a script for any POSIX sh, which keeps Esther's rules, or else is refused.

So programs are run and not sh's built-ins, any stage fails a pipeline, and an unset variable, a wildcard that
matches nothing and a failed `$( )` are errors. The script calls `_report` with each program's number and status.
"""

from __future__ import annotations

import os
import re

from msgspec.structs import replace

from esther.commands import modes, outcomes
from esther.commands.builtins import BUILTINS
from esther.commands.calls import Call
from esther.runtime import command_tree
from esther.runtime.command_tree import Command, Nested, Part, Redirect, Script, Simple, Text, Values, Variable, Word
from esther.runtime.command_values import sh_quote, sh_text
from esther.system import globbing
from esther.system.interface import STDIN
from store.model.values import Raised, failure

_SAME_AS_PROGRAMS = ("test", "[", "true", "false", "printf", "kill")
_FUNCTIONS = """\
set -u; unset CDPATH
_among() { _s=$1; shift; case " $* " in *" $_s "*) ;; *) return 1 ;; esac; }
_ended() { _s=$? _n=$1; shift; _among $_s "$@" && _s=0; _report $_n $_s; return $_s; }
_stage() { _among $? "$@" || echo $_s >&8; }
_last() { eval "return \\${$#}"; }
_matches() {
  [ -e "$1" ] || [ -h "$1" ] || { printf 'No file matches %s\\n' "$1" >&2; exit 1; }
  for _m; do
    case $_m in -*) printf 'A wildcard gives %s, like an option; start it with ./\\n' "$_m" >&2; exit 1 ;; esac
  done
}
"""


class PlainScript:
    def __init__(self, command: Command, *, has_input: bool = False) -> None:
        """If the caller `has_input`, which is not passed on, then to read is an error."""
        self.programs: list[tuple[int, Simple]] = []
        """Each with the number of the first program of its pipeline."""
        self._pipeline: int | None = None
        self._names = 0
        if has_input:
            _check_input(command)
        self.text = _FUNCTIONS + ("exec 0>/dev/null\n" if has_input else "") + self._command(command, ())
        if "\0" in self.text:
            raise failure("command", "An argument holds a null character")

    def _command(self, command: Command, allowed: tuple[str, ...]) -> str:
        """Return one compound command. `allowed` are the statuses that count as success."""
        match command:
            case Simple():
                _check_overwriting(command)
                return self._simple(command, allowed)
            case command_tree.Pipeline(stages):
                _check_overwriting(command)
                return self._stages(stages, allowed)
            case command_tree.Joined(left, operator, right):
                return f"{{ {self._command(left, allowed)} {operator} {self._command(right, allowed)}; }}"
            case command_tree.Group(inner, redirects):
                _check_overwriting(command, redirects)
                checks: list[str] = []
                around = sh_text(Simple(redirects=tuple([self._redirect(each, checks) for each in redirects])))
                return f"{{ {''.join(checks)}( {self._command(inner, allowed)} ) {around}; }}"
            case command_tree.Background(inner):
                return f"{{ {self._command(inner, allowed)} 9>/dev/null & }}"
            case command_tree.SecretSetting():
                raise modes.secret_on_plain_host()
            case command_tree.Setting("withCwd", (directory,), inner):
                return f"( cd -- {sh_quote(directory)} && {self._command(inner, allowed)} )"
            case command_tree.Setting("withEnv", (_, *_) as pairs, inner):
                return f"( export {' '.join(map(sh_quote, pairs))} && {self._command(inner, allowed)} )"
            case command_tree.Setting(kind, arguments, inner):
                codes = tuple([str(int(code)) for code in arguments]) if kind == "allowCodes" else ()
                return f"( {self._command(inner, allowed + codes)} )"
            case command_tree.Timed():
                raise _refusal("`time`")
        raise _refusal("input that comes from Esther")

    def _stages(self, stages: tuple[Command, ...], allowed: tuple[str, ...]) -> str:
        outer, texts = self._pipeline, []
        self._pipeline = len(self.programs) if outer is None else outer
        for position, stage in enumerate(stages, 1):
            is_quiet = isinstance(stage, Simple) and outcomes.is_quiet(_program(stage))
            harmless = "0" if position == len(stages) else "0 141 1" if is_quiet else "0 141"
            texts.append(f"{{ ( {self._command(stage, allowed)} ) 7>&- 8>&-; _stage {harmless}; }}")
        self._pipeline = outer
        return f"{{ {{ _p=$( {{ {' | '.join(texts)}; }} 8>&1 >&7 ); }} 7>&1; _last 0 $_p; }}"

    def _simple(self, command: Simple, allowed: tuple[str, ...]) -> str:
        checks: list[str] = []
        program = _program(command)
        names = [_program(Simple(words=(word,))) for word in command.words] if program == "sudo" else [program]
        removes = any(os.path.basename(name) in ("rm", "mv") for name in names)
        assignments = [replace(each, value=self._one(each.value, checks)) for each in command.assignments]
        words = [self._word(word, checks, removes=removes) for word in command.words]
        if command.words and not sh_text(Simple(words=tuple(words))):
            raise failure("command", "The command has no words left to run")
        given = [each for each in command.redirects if (each.descriptor, each.operator) == (0, "<<<")]
        redirects = [self._redirect(each, checks) for each in command.redirects if each not in given]
        is_program = bool(words) and program not in (*BUILTINS, *_SAME_AS_PROGRAMS)
        words[:0] = [_raw("exec")] if is_program else []
        text = sh_text(Simple(tuple(assignments), tuple(words), tuple(redirects)))
        text = f"( {text} )" if is_program else f"{{ {text}; }}"
        if given:
            text = f"printf '%s\\n' {sh_text(Simple(words=(self._one(given[-1].target, checks),)))} | {text}"
        number = len(self.programs)
        self.programs.append((number if self._pipeline is None else self._pipeline, command))
        return f"{{ {''.join(checks)}{text} 9>&-; _ended {' '.join([str(number), *allowed])}; }}"

    def _redirect(self, redirect: Redirect, checks: list[str]) -> Redirect:
        if redirect.operator == "<<<" or redirect.descriptor > 6:
            raise _refusal(f"the redirection `{redirect.descriptor}{redirect.operator}` there")
        if any(isinstance(part, Values) and len(part.texts) != 1 for part in redirect.target):
            raise failure("command", "A redirection needs exactly one file")
        if _has_wildcards(redirect.target):
            raise _refusal("a wildcard in a redirection")
        return replace(redirect, target=self._one(redirect.target, checks))

    def _one(self, word: Word, checks: list[str]) -> Word:
        """Return a word that sh neither splits nor repeats."""

        def whole(part: Part) -> Part:
            if isinstance(part, Text | Values):
                return Text(part.text if isinstance(part, Text) else " ".join(part.texts), True)
            return replace(part, is_quoted=True) if isinstance(part, Nested) else part

        return self._word(tuple(map(whole, word)), checks, removes=False)

    def _word(self, word: Word, checks: list[str], *, removes: bool) -> Word:
        """What must be done or checked before the program starts is added to `checks`."""
        is_pattern, must_be_filled = _has_wildcards(word), removes and len(word) > 1
        parts: list[Part] = []
        for part in word:
            match part:
                case Text(text, False):
                    escaped = re.sub(r"[^\w*?\[\]!^/.:-]", r"\\\g<0>", text) if is_pattern else sh_quote(text)
                    parts += _raw(escaped)
                case Values(texts) if must_be_filled and "" in texts:
                    raise failure("command", "Will not remove a path of which a splice gave no text")
                case Variable(name, "", _) if name not in ("?", "$"):
                    checks.append(f': "${{{name}{":?" if must_be_filled else "?"}}}"; ')
                    parts.append(part)
                case Nested(inner, is_quoted):
                    self._names += 1
                    name = f"_{self._names}"
                    checks.append(f"{name}=$( {self._command(inner, ())} ) || {_on_failure(inner)}; ")
                    checks += [f': "${{{name}:?}}"; '] if must_be_filled else []
                    checks += [] if is_quoted else [f"case ${name} in *[*?[]*) {_WOULD_MATCH} ;; esac; "]
                    parts += _raw(f'"${name}"' if is_quoted else f"${{{name}}}")
                case Script(scope="exports" | "shared"):
                    raise _refusal("a script that changes Esther's own shell")
                case _:
                    parts.append(part)
        if is_pattern:
            for each in _spread(tuple(parts)):
                checks.append(f"_matches {sh_text(Simple(words=(each,)))}; ")
        return tuple(parts)


_WOULD_MATCH = "echo 'The output of $( ) holds a wildcard, which sh would expand; put it in quotes' >&2; exit 1"


def _on_failure(inner: Command) -> str:
    last = inner.stages[-1] if isinstance(inner, command_tree.Pipeline) else inner
    return "_among $? 1 || exit $_s" if isinstance(last, Simple) and outcomes.is_quiet(_program(last)) else "exit"


def _spread(word: Word) -> list[Word]:
    words: list[Word] = [()]
    for part in word:
        choices = [Text(text, True) for text in part.texts] if isinstance(part, Values) else [part]
        words = [(*start, choice) for start in words for choice in choices]
    return words


def _raw(text: str) -> Word:
    return (Script(text, "shared"),)


def _has_wildcards(word: Word) -> bool:
    texts = [part for part in word if isinstance(part, Text)]
    pattern = "".join([globbing.escape(part.text) if part.is_quoted else part.text for part in texts])
    return "://" not in pattern and globbing.has_wildcards(pattern)


def arguments_of(command: Simple) -> list[str]:
    """Return the words as far as they are known here."""

    def text(part: Part) -> str:
        if isinstance(part, Text):
            return part.text
        return "sh" if isinstance(part, Script) else sh_text(Simple(words=((part,),)))

    return ["".join(map(text, each)) for word in command.words for each in _spread(word)]


def _program(command: Simple) -> str:
    return "".join(arguments_of(Simple(words=command.words[:1]))[:1])


def _check_input(command: Command) -> None:
    """Refuse a filter before its redirection has emptied a file."""
    match command:
        case Simple(redirects=redirects) | command_tree.Group(redirects=redirects) if any(
            each.descriptor == STDIN for each in redirects
        ):
            pass
        case Simple() if Call(arguments_of(command), {}, (), _program(command)).reads_inherited_input:
            raise failure("io", f"`{_program(command)}` reads standard input, which `on` does not pass on")
        case command_tree.Joined(left, _, right):
            _check_input(left)
            _check_input(right)
        case command_tree.Pipeline((first, *_)) | command_tree.Group(first) | command_tree.Setting(command=first):
            _check_input(first)


def _check_overwriting(command: Command, own: tuple[Redirect, ...] | None = None) -> None:
    """Esther replaces a file that is also read only afterwards. sh would empty it first."""
    nodes = list(command_tree.nodes(command))
    redirects = [node for node in nodes if isinstance(node, Redirect)]
    programs = [node for node in nodes if isinstance(node, Simple) and _program(node) not in ("echo", "printf")]
    inputs = Simple(words=tuple([each.target for each in redirects if each.operator == "<"]))
    read = {os.path.normpath(name) for each in programs for name in arguments_of(each)[1:]}
    read |= set(map(os.path.normpath, arguments_of(inputs)))
    written = tuple([each.target for each in (redirects if own is None else own) if each.operator == ">"])
    for name in arguments_of(Simple(words=written)):
        if os.path.normpath(name) in read - {os.devnull}:
            raise _refusal(f"writing to {sh_quote(name)} in a command that may read it")


def _refusal(what: str) -> Raised:
    return failure("command", f"The sh of a host without Esther cannot do this: {what}")
