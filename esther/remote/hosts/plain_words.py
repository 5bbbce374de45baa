"""The words of one command, for the sh of a host without Esther; see plain_script.py.

sh would go on after an unset variable, a wildcard that matches nothing or a failed `$( )`. So each is expanded
or checked beforehand, by `checks`, and the word holds only text, variables and wildcards.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator

from esther.commands import outcomes
from esther.commands.notation import flattened, has_wildcards
from esther.posix.syntax import braces, printer, tree
from esther.runtime.command_values import sh_quote
from store.model.values import Raised, failure

FUNCTIONS = """\
_stop() { printf '%s\\n' "$1" >&2; _refuse 1; exit; }
_matches() {
  [ -e "$1" ] || [ -h "$1" ] || _stop "No file matches $1"
  for _m; do
    case $_m in -*) _stop "A wildcard gives $_m, like an option; start it with ./" ;; esac
  done
}
_number() { case ${2#-} in ''|*[!0-9]*) _stop "The variable \\$$1 holds no whole number" ;; esac; }
"""
_WOULD_MATCH = "_stop 'The output of $( ) holds a wildcard, which sh would expand; put it in quotes'"
_PORTABLE_ARITHMETIC = re.compile(r"(?!.*(\+\+|--|\*\*))[\w\s()*/%<>=!&|^~?:+-]*", re.ASCII | re.DOTALL)


class PlainWords:
    """`script` translates the body of a `$( )`, which may fail if the command `is_asking`. `names` are unused."""

    def __init__(self, script: Callable[[tree.Command], str], names: Iterator[str], *, is_asking: bool = False) -> None:
        self._script, self._names, self._is_asking = script, names, is_asking
        self.checks = "_t=0; " if is_asking else ""
        """They leave the status of the last such `$( )` in `_t`."""

    def fields(self, word: tree.Word, *, must_be_filled: bool = False) -> list[str]:
        if must_be_filled and any(isinstance(each, tree.Values) and "" in each.texts for each in tree.walk(word)):
            raise failure("command", "Will not remove a path of which a splice gave no text")
        fields = []
        for each in braces.expand(word):
            fields.append(text := self._word(each, is_pattern=has_wildcards(each), must_be_filled=must_be_filled))
            self.checks += f"_matches {text}; " if has_wildcards(each) else ""
        return fields

    def one(self, word: tree.Word) -> str:
        """Return a word that sh neither splits nor repeats."""
        whole = [tree.DoubleQuoted((part,)) if isinstance(part, tree.Substitution) else part for part in word]
        return self._word(tuple(whole)) or "''"

    def pattern(self, word: tree.Word) -> str:
        if not all(isinstance(part, tree.Literal | tree.Quoted | tree.DoubleQuoted | tree.Values) for part in word):
            raise refusal(f"the pattern `{printer.show_word(word)}`")
        return self._word(word, is_pattern=True) or "''"

    def assignment(self, assignment: tree.Assignment) -> str:
        if assignment.subscript is not None or assignment.appends:
            raise refusal(f"this assignment to {assignment.name}")
        return f"{assignment.name}={self.one(assignment.value)}"

    def redirection(self, redirection: tree.Redirection) -> str:
        operator = redirection.operator if isinstance(redirection, tree.FileRedirection) else "<<<"
        if isinstance(redirection, tree.HereDocument) or redirection.descriptor > 6:
            raise refusal(f"the redirection `{redirection.descriptor}{operator}` there")
        if len(targets := braces.expand(redirection.target)) != 1:
            raise failure("command", "A redirection needs exactly one file")
        if has_wildcards(targets[0]):
            raise refusal("a wildcard in a redirection")
        return f"{redirection.descriptor}{operator}{self.one(targets[0])}"

    def _word(self, word: tree.Word, *, is_pattern: bool = False, must_be_filled: bool = False) -> str:
        text = ""
        for part in flattened(word):
            match inner := part.parts[0] if isinstance(part, tree.DoubleQuoted) else part:
                case tree.Literal(literal) if is_pattern and "(" in literal:
                    raise refusal(f"the extended pattern `{printer.show_word(word)}`")
                case tree.Literal(literal) if is_pattern:
                    text += re.sub(r"[^\w*?\[\]!^/.:-]", r"\\\g<0>", literal)
                case tree.Literal(literal) | tree.Quoted(literal):
                    text += sh_quote(literal)
                case tree.Values(texts):
                    text += sh_quote(" ".join(texts))
                case tree.Tilde(user):
                    text += f"~{user}" if user else '"$HOME"'
                case _:
                    name, is_split = self._variable_for(inner), isinstance(part, tree.Substitution)
                    if must_be_filled:
                        self.checks += f"[ \"${name}\" ] || _stop 'Will not remove a path of which a name is empty'; "
                    self.checks += f"case ${name} in *[*?[]*) {_WOULD_MATCH} ;; esac; " if is_split else ""
                    text += f"${{{name}}}" if is_split else f'"${{{name}}}"'
        return text

    def _variable_for(self, part: tree.Part) -> str:
        """Return the name of a variable that has the part's value, once the checks have run."""
        own, is_posix = next(self._names), type(part) is not tree.BashParameter
        match part:
            case tree.Parameter("?", "") if is_posix:
                return "_q"
            case tree.Parameter(name, "") if is_posix and (name.isidentifier() or name in "$!"):
                self.checks += f"[ \"${{{name}+set}}\" ] || _stop 'The variable ${name} is not set'; "
                return name
            case tree.Parameter(name, "-" | ":-" as operator, operand) if is_posix:
                words = PlainWords(self._script, self._names)
                default, test = words.one(operand), f'"${{{name}{operator[:-1]}+set}}"'
                self.checks += f'if [ {test} ]; then {own}="${name}"; else {words.checks}{own}={default}; fi; '
            case tree.Parameter(name, "#" | "##" | "%" | "%%" as operator, operand) if is_posix:
                value = f"${{{self._variable_for(tree.Parameter(name))}{operator}{self.pattern(operand)}}}"
                self.checks += f"{own}={value}; "
            case tree.Arithmetic(parts) if _PORTABLE_ARITHMETIC.fullmatch(text := "".join(map(_operand, parts))):
                for name in re.findall(r"\b[^\W\d]\w*", text):  # To bash, any other value would be code.
                    self.checks += f'_number {name} "${{{name}-}}"; '
                self.checks += f"{own}=$(( {text} )); "
            case tree.Substitution(body):
                last = body.commands[-1] if isinstance(body, tree.Pipeline) else body
                failed = f"_among $? {'0 1' if is_quiet(last) else '0'} || {{ _refuse $_s; exit; }}"
                self.checks += f"{own}=$( {self._script(body)} ); {'_t=$?' if self._is_asking else failed}; "
            case _:
                raise refusal(f"`{printer.show_word((part,))}`")
        return own


def _operand(part: tree.Part) -> str:
    """Return a part of arithmetic as text. All but a number or a variable gives what is never portable."""
    match part:
        case tree.Literal(text):
            return text
        case tree.Values((text,)) if re.fullmatch("-?[0-9]+", text):
            return f" {text} "
        case tree.Parameter(name, "") if type(part) is tree.Parameter and name.isidentifier():
            return f" {name} "
    return "$"


def arguments_of(words: Iterable[tree.Word]) -> list[str]:
    """Return the words as far as they are known here."""

    def text(part: tree.Part) -> str:
        if isinstance(part, tree.Literal | tree.Quoted):
            return part.text
        return printer.show_word(part.parts if isinstance(part, tree.DoubleQuoted) else (part,))

    return ["".join(map(text, flattened(each))) for word in words for each in braces.expand(word)]


def is_quiet(command: tree.Command) -> bool:
    return isinstance(command, tree.Simple) and any(map(outcomes.is_quiet, arguments_of(command.words)[:1]))


def refusal(what: str) -> Raised:
    hint = '`sh "..."` sends it a script as it is'
    return failure("command", f"The sh of a host without Esther cannot do this: {what}\n{hint}")
