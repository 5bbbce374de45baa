"""Running commands, and making one command of another."""

from __future__ import annotations

from typing import NoReturn

from esther.commands import modes
from esther.effects import streams
from esther.effects.context import Context
from esther.runtime import command_tree
from esther.runtime.command_tree import Text, Values
from esther.runtime.command_values import constructor_of, decoded, sh_text
from esther.runtime.primitive import Lazy
from esther.runtime.world import perform
from esther.system import globbing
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
    return constructor_of(command_tree.Setting), kind, arguments, command


def from_words(words: Value) -> Value:
    return constructor_of(command_tree.Simple), NIL, make_list([make_list([(constructor_of(Values), words)])]), NIL


def from_script(text: str, scope: str, arguments: Value) -> Value:
    words = [
        make_list([(constructor_of(command_tree.Script), text, scope)]),
        make_list([(constructor_of(Values), arguments)]),
    ]
    return constructor_of(command_tree.Simple), NIL, make_list(words), NIL


def argv(value: Value) -> Value:
    command = decoded(value)

    def refuse() -> NoReturn:
        hint = "for more than that, hand it to a shell: sh -c {shQuote command}"
        raise failure("command", f"`argv` needs a command of plain words, not `{sh_text(command)}`\n{hint}")

    if not isinstance(command, command_tree.Simple) or command.assignments or command.redirects:
        refuse()
    found = []
    for word in command.words:
        texts = [""]
        for part in word:
            if not isinstance(part, Text | Values) or (
                isinstance(part, Text) and not part.is_quoted and globbing.has_wildcards(part.text)
            ):
                refuse()
            texts = [text + more for text in texts for more in ([part.text] if isinstance(part, Text) else part.texts)]
        found += texts
    return make_list(found)


def text(command: Value) -> str:
    return sh_text(decoded(command))


def script(command: Value) -> str:
    def refuse() -> NoReturn:
        raise failure("command", "A command that takes its input from Esther cannot be written for another shell")

    tree = decoded(command)
    if any(isinstance(node, command_tree.SecretSetting) for node in command_tree.nodes(tree)):
        hint = "the secret would be in its text; `on` can send the command to a host"
        raise failure("command", f"`{sh_text(tree)}` cannot be written for another shell\n{hint}")
    return sh_text(tree, refuse)
