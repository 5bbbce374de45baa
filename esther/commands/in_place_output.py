"""A `>` onto a file that the same line reads. Its output replaces the file afterwards, if the command went well.

A file counts as read if Esther has it open, if it is standard input, or if a running program names it in an argument
or after `<`. Taking one for read that is not, as in `git log > log`, only delays the writing.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress

from esther.commands.calls import Call
from esther.commands.command_env import CommandEnv
from esther.commands.descriptors import Descriptors, say
from esther.commands.expansion import Expander
from esther.commands.outcomes import Outcome, Refusal, refusing
from esther.commands.redirections import Redirection
from esther.effects.context import Context, FileIdentity
from esther.runtime.command_tree import Command, Simple, nodes
from esther.system import files
from esther.system.interface import STDERR, STDIN
from store.model.notation import quote
from store.model.values import Raised

Stages = Sequence[tuple[Call | Command, CommandEnv]]


class _Abandoned(Exception):
    """Makes `files.writing` keep the old contents."""


def run(context: Context, stages: Stages, descriptors: Descriptors, start: Callable[[], Outcome]) -> Outcome:
    """`start` runs the stages to their end."""
    rewritten = overwritten_inputs(context, stages, descriptors)
    with context.reading_from(lambda: _named_by_programs(stages)), suppress(_Abandoned), ExitStack() as stack:
        replacements: dict[FileIdentity, int] = {}
        for identity, env, redirection in rewritten:
            if identity not in replacements:
                stack.enter_context(refusing("write", redirection.target))
                path = files.absolute(context.system, env.resolved(redirection.target))
                replacements[identity] = stack.enter_context(files.writing(context.system, path))
            redirection.replacement = replacements[identity]
        outcome = start()
        if rewritten and outcome.faults:
            raise _Abandoned
        return outcome
    for name in dict.fromkeys([redirection.target for _, _, redirection in rewritten]):
        say(context, descriptors, STDERR, f"warning: {quote(name)} is unchanged, as the command that reads it failed\n")
    return outcome


def overwritten_inputs(
    context: Context, stages: Stages, descriptors: Descriptors
) -> list[tuple[FileIdentity, CommandEnv, Redirection]]:
    """Find the redirections that would empty an input. Refuse those that no delay makes right."""
    calls = [(call, env) for call, env in stages if isinstance(call, Call)]
    targets = [
        (identity, env, each)
        for call, env in calls
        for each in call.redirects
        if each.is_file and each.operator == ">"
        for identity in _identities(env, [each.target])
    ]
    teed = {each: name for call, env in calls for name in _teed(call) for each in _identities(env, [name])}
    if not targets and not teed:
        return []
    inputs = set(_inputs(context, stages, descriptors))
    for identity in teed.keys() & inputs:
        raise Refusal(f"`tee` would empty {quote(teed[identity])}, which this line reads\n`>` can rewrite it")
    matched = {identity for call, env in calls for identity in _identities(env, call.matched)}
    for name in [each.target for identity, _, each in targets if identity in matched]:
        hint = "if it is earlier output, remove it first; if it is an input, name it without a wildcard"
        raise Refusal(f"Will not write {quote(name)}, which a wildcard of the same command matches\n{hint}")
    return [target for target in targets if target[0] in inputs]


def _inputs(context: Context, stages: Stages, descriptors: Descriptors) -> Iterator[FileIdentity]:
    for more in context.shell.inputs:
        yield from more()
    yield from _named_by_programs(stages)
    for stage, env in stages:
        yield from () if isinstance(stage, Call) else _identities(env, _words_in(stage, env))
    with suppress(OSError):
        if (given := descriptors.get(STDIN)) is not None:
            status = context.system.files.status(given)
            yield status.st_dev, status.st_ino


def _named_by_programs(stages: Stages) -> Iterator[FileIdentity]:
    for call, env in stages:
        if isinstance(call, Call):
            arguments = [] if _teed(call) else call.arguments[1:]
            values = [argument.partition("=")[2] for argument in arguments]  # As in `if=name`.
            given = [each.target for each in call.redirects if each.is_file and each.operator == "<"]
            yield from _identities(env, [call.program or "", *arguments, *values, *given])


def _words_in(command: Command, env: CommandEnv) -> Iterator[str]:
    """Yield what a command that has not started would read, as far as that shows without running anything."""
    expander = Expander(env, 0, lambda _: "")
    for node in [node for node in nodes(command) if isinstance(node, Simple)]:
        for word in *node.words[1:], *[each.target for each in node.redirects if each.operator == "<"]:
            with suppress(Raised):
                yield from expander.arguments(word)


def _teed(call: Call) -> list[str]:
    """`tee` is a redirection in all but name, but one that we cannot delay."""
    if os.path.basename(call.program or "") != "tee":
        return []
    appends = any(word == "--append" or (word[:1] == "-" != word[1:2] and "a" in word) for word in call.arguments)
    return [] if appends else call.arguments[1:]


def _identities(env: CommandEnv, paths: Iterable[str]) -> Iterator[FileIdentity]:
    """Only a regular file with something in it can be lost."""
    for path in filter(None, paths):
        if not files.is_allowed(env.system, "look", env.resolved(path)):
            continue
        with suppress(OSError, ValueError):
            if stat.S_ISREG((status := env.system.files.stat(env.resolved(path))).st_mode) and status.st_size:
                yield status.st_dev, status.st_ino
