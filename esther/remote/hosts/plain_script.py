"""A command as a script for any POSIX sh, which keeps Esther's rules, or else is refused.

So programs are run and not sh's built-ins, any stage fails a pipeline, and an unset variable, a wildcard that
matches nothing and a failed `$( )` are errors. The script calls `_report` with each program's number and status.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable

from esther.commands import calls, modes, outcomes
from esther.commands.notation import flattened, has_wildcards, sh_text
from esther.commands.tree import Feed, Script, Setting
from esther.posix.syntax import braces, printer, tree
from esther.runtime.command_values import sh_quote
from esther.system.interface import STDIN
from store.model.values import Raised, failure

_BUILT_IN = ("cd", "pwd", "export", "unset", "umask", "exit", ":", "test", "[", "true", "false", "printf", "kill")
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


_WOULD_MATCH = "echo 'The output of $( ) holds a wildcard, which sh would expand; put it in quotes' >&2; exit 1"


class PlainScript:
    def __init__(self, command: tree.Command, *, has_input: bool = False) -> None:
        """If the caller `has_input`, which is not passed on, then to read is an error."""
        self.programs: list[tuple[int, list[str]]] = []
        """The arguments of each, with the number of the first program of its pipeline."""
        self._pipeline: int | None = None
        self._names = 0
        if has_input:
            _check_input(command)
        self.text = _FUNCTIONS + ("exec 0>/dev/null\n" if has_input else "") + self._command(command, ())
        if "\0" in self.text:
            raise failure("command", "An argument holds a null character")

    def _command(self, command: tree.Command, allowed: tuple[str, ...]) -> str:
        """Return one compound command. `allowed` are the statuses that count as success."""
        match command:
            case Script(scope="exports" | "shared"):
                raise _refusal("a script that changes Esther's own shell")
            case tree.Simple():
                _check_overwriting(command)
                return self._simple(command, allowed)
            case tree.Pipeline(stages):
                _check_overwriting(command)
                return self._stages(stages, allowed)
            case tree.Sequence(commands):
                return f"{{ {'; '.join([self._command(each, allowed) for each in commands]) or ':'}; }}"
            case tree.AndOr(left, operator, right):
                return f"{{ {self._command(left, allowed)} {operator} {self._command(right, allowed)}; }}"
            case tree.Group(body):
                return self._command(body, allowed)
            case tree.Subshell(body):
                return f"( {self._command(body, allowed)} )"
            case tree.Redirected(body, redirections):
                _check_overwriting(command, redirections)
                checks: list[str] = []
                around = " ".join([self._redirection(each, checks) for each in redirections])
                return f"{{ {''.join(checks)}{self._command(body, allowed)} {around}; }}"
            case tree.Background(body):
                return f"{{ {self._command(body, allowed)} 9>/dev/null & }}"
            case Setting("withSecretEnv"):
                raise modes.secret_on_plain_host()
            case Setting("withCwd", (directory,), body):
                return f"( cd -- {sh_quote(directory)} && {self._command(body, allowed)} )"
            case Setting("withEnv", (_, *_) as pairs, body):
                return f"( export {' '.join(map(sh_quote, pairs))} && {self._command(body, allowed)} )"
            case Setting(kind, arguments, body):
                codes = tuple([str(int(code)) for code in arguments]) if kind == "allowCodes" else ()
                return f"( {self._command(body, allowed + codes)} )"
            case tree.Timed():
                raise _refusal("`time`")
            case Feed():
                raise _refusal("input that comes from Esther")
        raise _refusal(f"`{outcomes.shortened(sh_text(command))}`\n`sh` can send it a script of its own")

    def _stages(self, stages: tuple[tree.Command, ...], allowed: tuple[str, ...]) -> str:
        outer, texts = self._pipeline, []
        self._pipeline = len(self.programs) if outer is None else outer
        for position, stage in enumerate(stages, 1):
            harmless = "0" if position == len(stages) else "0 141 1" if _is_quiet(stage) else "0 141"
            texts.append(f"{{ ( {self._command(stage, allowed)} ) 7>&- 8>&-; _stage {harmless}; }}")
        self._pipeline = outer
        return f"{{ {{ _p=$( {{ {' | '.join(texts)}; }} 8>&1 >&7 ); }} 7>&1; _last 0 $_p; }}"

    def _simple(self, command: tree.Simple, allowed: tuple[str, ...]) -> str:
        checks, arguments = list[str](), _arguments(command.words)
        if command.words and not arguments:
            raise failure("command", "The command has no words left to run")
        texts = [self._assignment(each, checks) for each in command.assignments]
        is_program, removes = bool(arguments) and arguments[0] not in _BUILT_IN, bool(calls.remover_in(arguments))
        texts += ["exec"] if is_program else []
        for word in command.words:
            must_be_filled = removes and len(flattened(word)) > 1
            if must_be_filled and any(isinstance(each, tree.Values) and "" in each.texts for each in tree.walk(word)):
                raise failure("command", "Will not remove a path of which a splice gave no text")
            texts += [self._word(each, checks, must_be_filled=must_be_filled) for each in braces.expand(word)]
        given = [each for each in command.redirections if isinstance(each, tree.HereDocument) and not each.descriptor]
        texts += [self._redirection(each, checks) for each in command.redirections if each not in given]
        text = f"( {' '.join(texts)} )" if is_program else f"{{ {' '.join(texts)}; }}"
        if given:
            text = f"printf %s {self._one(given[-1].body, checks)} | {text}"
        number = len(self.programs)
        shown = ["sh", arguments[2], *arguments[4:]] if isinstance(command, Script) else arguments
        self.programs.append((number if self._pipeline is None else self._pipeline, shown))
        return f"{{ {''.join(checks)}{text} 9>&-; _ended {' '.join([str(number), *allowed])}; }}"

    def _assignment(self, assignment: tree.Assignment, checks: list[str]) -> str:
        if assignment.subscript is not None or assignment.appends:
            raise _refusal(f"this assignment to {assignment.name}")
        return f"{assignment.name}={self._one(assignment.value, checks)}"

    def _redirection(self, redirection: tree.Redirection, checks: list[str]) -> str:
        operator = redirection.operator if isinstance(redirection, tree.FileRedirection) else "<<<"
        if isinstance(redirection, tree.HereDocument) or redirection.descriptor > 6:
            raise _refusal(f"the redirection `{redirection.descriptor}{operator}` there")
        if len(targets := braces.expand(redirection.target)) != 1:
            raise failure("command", "A redirection needs exactly one file")
        if has_wildcards(targets[0]):
            raise _refusal("a wildcard in a redirection")
        return f"{redirection.descriptor}{operator}{self._one(targets[0], checks)}"

    def _one(self, word: tree.Word, checks: list[str]) -> str:
        """Return a word that sh neither splits nor repeats."""

        def whole(part: tree.Part) -> tree.Part:
            if isinstance(part, tree.Values):
                return tree.Quoted(" ".join(part.texts))
            return tree.DoubleQuoted((part,)) if isinstance(part, tree.Literal | tree.Substitution) else part

        return self._word(tuple(map(whole, word)), checks, must_be_filled=False) or "''"

    def _word(self, word: tree.Word, checks: list[str], *, must_be_filled: bool) -> str:
        """What must be done or checked before the program starts is added to `checks`."""
        is_pattern, text = has_wildcards(word), ""
        for part in flattened(word):
            inner = part.parts[0] if isinstance(part, tree.DoubleQuoted) else part
            match inner:
                case tree.Literal(literal) if is_pattern:
                    text += re.sub(r"[^\w*?\[\]!^/.:-]", r"\\\g<0>", literal)
                case tree.Literal(literal) | tree.Quoted(literal):
                    text += sh_quote(literal)
                case tree.Values(texts):
                    text += sh_quote(" ".join(texts))
                case tree.Tilde(user):
                    text += f"~{user}" if user else '"$HOME"'
                case tree.Parameter(name, operator, operand) if type(inner) is tree.Parameter:
                    text += self._parameter(name, operator, operand, checks, must_be_filled=must_be_filled)
                case tree.Substitution(body):
                    self._names += 1
                    name = f"_{self._names}"
                    checks.append(f"{name}=$( {self._command(body, ())} ) || {_on_failure(body)}; ")
                    checks += [f': "${{{name}:?}}"; '] if must_be_filled else []
                    checks += [] if inner is not part else [f"case ${name} in *[*?[]*) {_WOULD_MATCH} ;; esac; "]
                    text += f'"${name}"' if inner is not part else f"${{{name}}}"
                case _:
                    raise _refusal(f"`{printer.show_word((inner,))}`")
        checks += [f"_matches {text}; "] if is_pattern else []
        return text

    def _parameter(
        self, name: str, operator: str, operand: tree.Word, checks: list[str], *, must_be_filled: bool
    ) -> str:
        if not operator:
            checks += [] if name in ("?", "$") else [f': "${{{name}{":?" if must_be_filled else "?"}}}"; ']
            return f'"${{{name}}}"'
        if operator not in ("-", ":-") or any(isinstance(node, tree.Substitution) for node in tree.walk(operand)):
            raise _refusal(f"`{printer.show_word((tree.Parameter(name, operator, operand),))}`")
        self._names += 1
        own = f"_{self._names}"
        test = f'"${{{name}{operator[:-1]}+set}}"'
        inner: list[str] = []
        default = self._one(operand, inner)
        checks.append(f'if [ {test} ]; then {own}="${name}"; else {"".join(inner)}{own}={default}; fi; ')
        return f'"${own}"'


def _is_quiet(command: tree.Command) -> bool:
    return isinstance(command, tree.Simple) and any(map(outcomes.is_quiet, _arguments(command.words)[:1]))


def _on_failure(body: tree.Command) -> str:
    last = body.commands[-1] if isinstance(body, tree.Pipeline) else body
    return "_among $? 1 || exit $_s" if _is_quiet(last) else "exit"


def _arguments(words: Iterable[tree.Word]) -> list[str]:
    """Return the words as far as they are known here."""

    def text(part: tree.Part) -> str:
        return part.text if isinstance(part, tree.Literal | tree.Quoted) else printer.show_word((part,))

    return ["".join(map(text, flattened(each))) for word in words for each in braces.expand(word)]


def _check_input(command: tree.Command) -> None:
    """Refuse a filter before its redirection has emptied a file."""
    match command:
        case tree.Simple(redirections=own) | tree.Redirected(_, own) if any(each.descriptor == STDIN for each in own):
            pass
        case tree.Simple(words=words) if (arguments := _arguments(words)) and calls.reads_input(arguments):
            raise failure("io", f"`{arguments[0]}` reads standard input, which `on` does not pass on")
        case tree.AndOr(left, _, right):
            _check_input(left)
            _check_input(right)
        case tree.Sequence(commands):
            for each in commands:
                _check_input(each)
        case tree.Pipeline((first, *_)) | tree.Subshell(first) | tree.Group(first) | tree.Redirected(first):
            _check_input(first)
        case Setting(body=body):
            _check_input(body)


def _check_overwriting(command: tree.Command, own: tuple[tree.Redirection, ...] | None = None) -> None:
    """Esther replaces a file that is also read only afterwards. sh would empty it first."""
    nodes = list(tree.walk(command))

    def targets(among: Iterable[object], operator: str) -> list[str]:
        return _arguments([n.target for n in among if isinstance(n, tree.FileRedirection) and n.operator == operator])

    programs = [_arguments(node.words) for node in nodes if isinstance(node, tree.Simple)]
    read = [name for each in programs if each[:1] not in (["echo"], ["printf"]) for name in each[1:]]
    inputs = set(map(os.path.normpath, [*read, *targets(nodes, "<")])) - {os.devnull}
    for name in targets(nodes if own is None else own, ">"):
        if os.path.normpath(name) in inputs:
            raise _refusal(f"writing to {sh_quote(name)} in a command that may read it")


def _refusal(what: str) -> Raised:
    return failure("command", f"The sh of a host without Esther cannot do this: {what}")
