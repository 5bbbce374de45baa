"""Values of type `Command`: from Esther data to the tree, and from the tree to text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from esther.runtime import command_tree
from esther.runtime.command_tree import Command, Part, Simple, Word
from store.model import values
from store.model.notation import quote
from store.model.values import Constructor, Raised, Secret, Value, constructor

_CLASSES = {constructor(f"_{node.__name__}", len(node.__struct_fields__)): node for node in command_tree.NODES}
_CONSTRUCTORS = {node: made_by for made_by, node in _CLASSES.items()}


def constructor_of(node: type) -> Constructor:
    return _CONSTRUCTORS[node]


def is_command(made_by: Constructor) -> bool:
    return made_by in _CLASSES


def decoded(value: Value) -> Value:
    """Return the tree for a command, or for any part of one. A command spliced as a first word is merged in."""
    value = values.evaluated(value)
    if type(value) is not tuple:
        return value
    node = _CLASSES.get(value[0])
    if node is None:
        return tuple([decoded(item) for item in values.items_of(value)])
    if node is command_tree.Feed:
        return command_tree.Feed(value[1])
    match made := node(*[decoded(field) for field in value[1:]]):
        case Simple(assignments, ((command_tree.Inserted(inner),), *words), redirects):
            return _extended(inner, Simple(assignments, tuple(words), redirects))
        case command_tree.Joined(operator=operator) if operator not in (";", "&&", "||"):
            raise _malformed()
        case command_tree.SecretSetting(kind, names, _, held) if kind != "withSecretEnv" or len(names) != len(held):
            raise _malformed()
        case command_tree.Pipeline(()) | command_tree.Redirect(operator=""):
            raise _malformed()
    return made


def secret_variables(pairs: Iterable[tuple[str, Secret]]) -> dict[str, Secret]:
    for name, secret in (variables := dict(pairs)).items():
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise values.failure("argument", f"A variable cannot be called {quote(name)}")
        if b"\0" in secret.data:
            raise values.failure("argument", f"The secret for ${name} holds a null character, which no variable can")
    return variables


def _malformed() -> Raised:
    """The compiler makes no such command, but code from elsewhere may."""
    return values.failure("command", "This command is not well formed")


def _extended(command: Command, more: Simple) -> Command:
    """Further words go to the last program, as with an alias in sh; redirections go around the whole."""
    match command:
        case Simple(assignments, words, redirects):
            return Simple((*more.assignments, *assignments), (*words, *more.words), (*redirects, *more.redirects))
        case _ if more.redirects:
            return command_tree.Group(_extended(command, replace(more, redirects=())), more.redirects)
        case command_tree.Pipeline(stages):
            return command_tree.Pipeline((*stages[:-1], _extended(stages[-1], more)))
        case command_tree.Joined(left, operator, right):
            return command_tree.Joined(left, operator, _extended(right, more))
        case command_tree.Feed():
            return command
    return replace(command, command=_extended(command.command, more))


def sh_quote(text: str) -> str:
    """Write text as one word that any POSIX shell reads back unchanged."""
    is_plain = re.fullmatch(r"[\w@%+=:,./-]+", text, re.ASCII) and not re.match(r"[A-Za-z_]\w*=", text)
    return text if is_plain else "'" + text.replace("'", "'\\''") + "'"


def sh_text(command: Command, feed: Callable[[], str] = lambda: "<input>") -> str:
    """Write a command for sh. Variables and wildcards are left for whoever runs it."""

    def text(node: Command, within: int = 0) -> str:
        """`within` is how tightly the surroundings bind: 1 for `&&`, 2 for a pipe."""
        match node:
            case Simple(assignments, words, redirects):
                settings = [f"{each.name}={' '.join(_words(each.value))}" for each in assignments]
                return " ".join(
                    [*settings, *[each for word in words for each in _words(word)], *map(_redirect, redirects)]
                )
            case command_tree.Pipeline(stages):
                return " | ".join([text(stage, 2) for stage in stages])
            case command_tree.Joined(left, ";", right) if not within:
                last = left.right if isinstance(left, command_tree.Joined) else left
                return f"{text(left)}{'' if isinstance(last, command_tree.Background) else ';'} {text(right)}"
            case command_tree.Background(inner) if not within:
                return f"{text(inner, 1)} &"
            case command_tree.Joined(left, "&&" | "||" as operator, right) if within < 2:
                return f"{text(left, 1)} {operator} {text(right, 2)}"
            case command_tree.Joined() | command_tree.Background():
                return f"({text(node)})"
            case command_tree.Group(inner, redirects):
                return " ".join([f"( {text(inner)} )", *map(_redirect, redirects)])
            case command_tree.Timed(inner):
                return f"time {text(inner, 2)}"
            case command_tree.Setting("withCwd", (directory,), inner):
                return f"(cd -- {sh_quote(directory)} && {text(inner, 2)})"
            case command_tree.Setting("withEnv", (_, *_) as pairs, inner):
                return f"(export {' '.join(map(sh_quote, pairs))}; {text(inner)})"
            case command_tree.SecretSetting(_, (_, *_) as names, inner):
                return f"(export {' '.join([f'{name}=<secret>' for name in names])}; {text(inner)})"
            case command_tree.Setting("allowCodes", codes, inner):
                return f"({text(inner, 1)} || case $? in {'|'.join(['0', *codes])}) ;; *) exit $? ;; esac)"
            case command_tree.Setting(command=inner):
                return text(inner, within)
        return feed()

    return text(command)


def _redirect(redirect: command_tree.Redirect) -> str:
    number = "" if redirect.descriptor == (redirect.operator[0] == ">") else redirect.descriptor
    return f"{number}{redirect.operator}{' '.join(_words(redirect.target))}"


def _words(word: Word) -> list[str]:
    found = [""]
    for part in word:
        choices = [sh_quote(text) for text in part.texts] if isinstance(part, command_tree.Values) else [_part(part)]
        found = [start + choice for start in found for choice in choices]
    return found


def _part(part: Part) -> str:
    match part:
        case command_tree.Text(text, is_quoted):
            return sh_quote(text) if is_quoted else re.sub(r"[{}#]", r"\\\g<0>", text)
        case command_tree.Variable(name, "", _):
            return f'"${name}"'
        case command_tree.Variable(name, operator, default):
            return f'"${{{name}{operator}{"".join(map(_in_default, default))}}}"'
        case command_tree.Script(text, scope):
            return f"sh -c {sh_quote(text)} sh" if scope == "apart" else text
        case command_tree.Home(user):
            return f"~{user}"
        case command_tree.Nested(command, is_quoted):
            return f'"$( {sh_text(command)} )"' if is_quoted else f"$( {sh_text(command)} )"
    raise _malformed()


def _in_default(part: Part) -> str:
    """Within `"${NAME:-...}"` single quotes are ordinary characters."""
    if isinstance(part, command_tree.Text | command_tree.Values):
        text = part.text if isinstance(part, command_tree.Text) else " ".join(part.texts)
        return '"' + re.sub(r'["$`\\]', r"\\\g<0>", text) + '"'
    return '"$HOME"' if part == command_tree.Home("") else _part(part)
