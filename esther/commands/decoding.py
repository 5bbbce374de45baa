"""From a value of type `Command` to sh's tree.

A value is a text with the values of its splices, under the nodes that the library adds. Those of format 1, which
stored code still builds, were a tree of their own; they are converted here, and nowhere else known.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from msgspec.structs import replace

from esther.commands.notation import sh_text
from esther.commands.tree import Feed, Script, Setting, Stored, grouped, plain, rewritten
from esther.posix import data
from esther.posix.syntax import parser, tree
from esther.posix.syntax.reader import ParseError
from esther.runtime.command_values import BARE, FEED, PIPELINE, SETTING, is_command
from store.model import values
from store.model.notation import quote
from store.model.values import Raised, Value


def decoded(value: Value) -> tree.Command:
    command: tree.Command = _node(value)
    return command


def is_bare(value: Value) -> bool:
    """Whether it was all typed without `$( )`, so that the options of the prompt hold for it."""
    made_by, *fields = values.evaluated(value)
    if made_by == PIPELINE:
        return all(is_bare(stage) for stage in values.items_of(fields[0]))
    return bool(made_by == FEED or (made_by == SETTING and values.evaluated(fields[0]) == BARE))


def _node(value: Value) -> Any:
    """Decode a command, a part of one, or a list of such."""
    value = values.evaluated(value)
    if type(value) is not tuple:
        return value
    if not is_command(value[0]):
        return tuple([_node(item) for item in values.items_of(value)])
    if (name := value[0].name) == "_Feed":
        return Feed([value[1]])
    match (name, *[_node(field) for field in value[1:]]):
        case "_Line", text, splices:
            return _line(text, splices)
        case "_Values", texts:
            return tree.Values(texts)
        case "_Inserted", command:
            return tree.Inserted("", command)
        case "_Pipeline", (first, *rest):
            stages = [each.commands if type(each) is tree.Pipeline else (grouped(each),) for each in (first, *rest)]
            return tree.Pipeline(sum(stages, ()), tree.ESTHER)
        case "_Setting", kind, arguments, body if kind != "withSecretEnv":
            return body if kind == BARE else Setting(kind, arguments, body)
        case "_SecretSetting", "withSecretEnv", names, body, secrets if len(names) == len(secrets):
            return Setting("withSecretEnv", names, body, secrets)
        case fields:
            return _of_format_1(fields)


def _line(text: str, splices: tuple[tree.Part, ...]) -> tree.Command:
    if not all(isinstance(each, tree.Values | tree.Inserted) for each in splices):
        raise _malformed()
    try:
        command = parser.parse(text, dialect=tree.ESTHER, splices=splices) if splices else _parsed(text)
    except (ParseError, IndexError):
        raise _malformed() from None
    for word in data.calculated_words(command) if splices else ():
        for value in data.other_than_integers(word):
            raise values.failure("command", f"A value in arithmetic must be an integer, not {quote(value)}")
    return rewritten(command, _merged) if any(isinstance(each, tree.Inserted) for each in splices) else command


@lru_cache(maxsize=64)
def _parsed(text: str) -> tree.Command:
    return parser.parse(text, dialect=tree.ESTHER, splices=())


def _malformed() -> Raised:
    """The compiler makes no such command, but code from elsewhere may."""
    return values.failure("command", "This command is not well formed")


# A command that is spliced as a first word


def _merged(node: Any) -> Any:
    match node:
        case tree.Simple(words=((tree.Inserted(_, inner),), *words)):
            assert isinstance(inner, tree.Command)
            return _extended(inner, replace(node, words=tuple(words)))
        case tree.Simple(words=words) if any(isinstance(part, tree.Inserted) for word in words for part in word):
            raise _malformed()
        case tree.Pipeline(stages):
            return replace(node, commands=tuple(map(grouped, stages)))
        case tree.AndOr(left, _, right):
            return replace(node, left=grouped(left, (tree.Sequence, tree.Background)), right=grouped(right))
        case tree.Background(body):
            return replace(node, body=grouped(body, (tree.Sequence, tree.Background)))
        case tree.Not(body) | tree.Timed(body):
            return replace(node, body=grouped(body))
    return node


def _extended(command: tree.Command, more: tree.Simple) -> tree.Command:
    """Further words go to the last program, as with an alias in sh; redirections go around the whole."""
    match command:
        case tree.Simple(assignments, words, redirections):
            assignments, redirections = more.assignments + assignments, redirections + more.redirections
            return replace(command, assignments=assignments, words=words + more.words, redirections=redirections)
        case _ if more.redirections:
            inner = _extended(command, replace(more, redirections=()))
            return tree.Redirected(tree.Subshell(inner), more.redirections, dialect=tree.ESTHER)
        case tree.Pipeline((*earlier, last)) | tree.Sequence((*earlier, last)):
            return replace(command, commands=(*earlier, _extended(last, more)))
        case tree.AndOr():
            return replace(command, right=_extended(command.right, more))
        case Setting() | tree.Subshell() | tree.Group() | tree.Redirected() | tree.Timed() | tree.Background():
            return replace(command, body=_extended(command.body, more))
        case tree.Not(body):
            return tree.Not(_extended(body, more))
    if more.words or more.assignments:
        raise values.failure("command", f"No words can be added to `{sh_text(command)}`\nit does not end in a program")
    return command


# Format 1


def _of_format_1(fields: tuple[Any, ...]) -> Any:
    match fields:
        case "_Text", text, is_quoted:
            return tree.Quoted(text) if is_quoted else tree.Literal(text)
        case "_Variable", name, "" | "-" | ":-" as operator, default:
            return tree.DoubleQuoted((tree.Parameter(name, operator, default),))
        case "_Home", user:
            return tree.Tilde(user)
        case "_Nested", command, is_quoted:
            return tree.DoubleQuoted((tree.Substitution(command),)) if is_quoted else tree.Substitution(command)
        case "_Script", text, "apart" | "exports" | "shared" as scope:
            start = {"apart": ("sh", "-c", text, "sh"), "exports": (".",), "shared": ("eval", text)}[scope]
            dialect = tree.POSIX if scope == "shared" else tree.ESTHER
            return tree.Inserted("", Script((), plain(*start).words, (), 0, dialect, scope))
        case "_Assignment", name, word:
            return tree.Assignment(name, word)
        case "_Redirect", descriptor, "<<<", word:
            return tree.HereDocument(descriptor, (*word, tree.Quoted("\n")), is_string=True)
        case "_Redirect", descriptor, "<" | ">" | ">>" | ">&" as operator, word if descriptor >= 0:
            return tree.FileRedirection(descriptor, operator, word)
        case "_Simple", assignments, words, redirections:
            return _merged(Stored(assignments, words, redirections, 0, tree.ESTHER))
        case "_Joined", left, ";", right:
            return tree.Sequence((*left.commands, right) if type(left) is tree.Sequence else (left, right))
        case "_Joined", left, "&&" | "||" as operator, right:
            return _merged(tree.AndOr(left, operator, right))
        case "_Group", command, ():
            return tree.Subshell(command)
        case "_Group", command, redirections:
            return tree.Redirected(tree.Subshell(command), redirections, dialect=tree.ESTHER)
        case "_Timed", command:
            return _merged(tree.Timed(command))
        case "_Background", command:
            return _merged(tree.Background(command))
    raise _malformed()
