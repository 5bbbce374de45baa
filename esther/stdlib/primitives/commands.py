"""Running commands, and making one command of another."""

from __future__ import annotations

from esther.commands import modes
from esther.commands.decoding import decoded
from esther.commands.notation import fixed_text, sh_text
from esther.commands.tree import Feed, Setting
from esther.effects import streams
from esther.effects.context import Context
from esther.posix.syntax import braces, tree
from esther.runtime.command_values import SCRIPT, SETTING, SIMPLE, VALUES
from esther.runtime.primitive import Lazy
from esther.runtime.world import perform
from store.model.values import NIL, Value, failure, make_list


def run(context: Context, command: Value) -> None:
    """Here no one reads the output, so "found nothing" is a failure too, and `grep -q` can guard what follows."""
    modes.run(context, (command, command := None)[0]).require_zero()


def lines(context: Context, command: Value) -> Value:
    return modes.stream(context, (command, command := None)[0], streams.line_batches)


def chunks(context: Context, command: Value) -> Value:
    return modes.stream(context, (command, command := None)[0], streams.byte_batches)


def adjusted(context: Context, setting: Lazy, action: Lazy, in_full: Lazy) -> Value:
    """`in_full` is the action under a setting. For a host without Esther, the setting goes into its command."""
    if isinstance(context, modes.Recorder):
        return context.adjust(setting, action)
    action = None
    return perform((in_full, in_full := None)[0], context)


def setting(kind: str, arguments: Value, command: Value) -> Value:
    return SETTING, kind, arguments, command


def from_words(words: Value) -> Value:
    return SIMPLE, NIL, make_list([make_list([(VALUES, words)])]), NIL


def from_script(text: str, scope: str, arguments: Value) -> Value:
    words = [make_list([(SCRIPT, text, scope)]), make_list([(VALUES, arguments)])]
    return SIMPLE, NIL, make_list(words), NIL


def argv(value: Value) -> Value:
    command = decoded(value)
    words = [each for word in command.words for each in braces.expand(word)] if isinstance(command, tree.Simple) else []
    texts = [fixed_text(word) for word in words]
    is_plain = isinstance(command, tree.Simple) and not (command.assignments or command.redirections)
    if not is_plain or None in texts:
        hint = "for more than that, hand it to a shell: sh -c {shQuote command}"
        raise failure("command", f"`argv` needs a command of plain words, not `{sh_text(command)}`\n{hint}")
    return make_list(texts)


def text(command: Value) -> str:
    return sh_text(decoded(command))


def script(value: Value) -> str:
    for node in tree.walk(command := decoded(value)):
        if isinstance(node, Feed):
            raise failure("command", "A command that takes its input from Esther cannot be written for another shell")
        if isinstance(node, Setting) and node.kind == "withSecretEnv":
            hint = "the secret would be in its text; `on` can send the command to a host"
            raise failure("command", f"`{sh_text(command)}` cannot be written for another shell\n{hint}")
    return sh_text(command)
