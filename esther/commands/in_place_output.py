"""A `>` onto a file that the same line reads. Its output replaces the file afterwards, if the command went well.

A file counts as read if Esther has it open, if it is standard input, or if a running command names it in an argument
or after `<`. Taking one for read that is not, as in `git log > log`, only delays the writing.
"""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from esther.commands.calls import Call
from esther.commands.outcomes import Refusal, refusing
from esther.effects.context import FileIdentity
from esther.posix import expansion
from esther.posix.errors import ShellError
from esther.posix.syntax import tree
from esther.system import files
from esther.system.interface import STDIN
from store.model.notation import quote
from store.model.values import Raised

if TYPE_CHECKING:
    from esther.commands.shell import TypedShell

_Target = tuple[FileIdentity, Call, int, str]
"""A file, with the call, the position and the path of the redirection that would empty it."""


class _Abandoned(Exception):
    """Makes `files.writing` keep the old contents."""


def begin(shell: TypedShell, stages: Sequence[Call]) -> Callable[[bool], None]:
    """Turn such redirections to new files. Return what to call at the end, with whether the command went well."""
    system, rewritten = shell.context.system, overwritten_inputs(shell, stages)
    with ExitStack() as starting:
        starting.enter_context(shell.context.reading_from(lambda: _named_by(stages)))
        replacements: dict[FileIdentity, int] = {}
        for identity, call, position, path in rewritten:
            if identity not in replacements:
                starting.enter_context(refusing("write", path))
                writing = files.writing(system, files.absolute(call.shell.system, path))
                replacements[identity] = starting.enter_context(writing)
            own = call.shell.view.files.adopt(replacements[identity], owns=False)
            starting.callback(call.shell.view.files.put, own, None)
            descriptor = call.redirections[position].descriptor
            call.redirections[position] = tree.FileRedirection(descriptor, ">", (tree.Quoted(f"/dev/fd/{own}"),))
        running = starting.pop_all()

    def finish(went_well: bool) -> None:
        cause = None if went_well or not rewritten else sys.exception() or _Abandoned()
        if cause is None:
            running.close()
            return
        running.__exit__(type(cause), cause, None)
        for path in dict.fromkeys([path for *_, path in rewritten]) if isinstance(cause, _Abandoned) else ():
            shell.tell(f"warning: {quote(path)} is unchanged, as the command that reads it failed\n")

    return finish


def overwritten_inputs(shell: TypedShell, stages: Sequence[Call]) -> list[_Target]:
    """Find the redirections that would empty an input. Refuse those that no delay makes right."""
    guarded = [call for call in stages if call.shell.dialect is tree.ESTHER]
    emptying = (">|",) if "noclobber" in shell.options else (">", ">|")
    targets = [
        (identity, call, position, path)
        for call in guarded
        for position, path in call.files(*emptying)
        for identity in _identities(call, [path])
    ]
    teed = {each: name for call in guarded for name in _teed(call) for each in _identities(call, [name])}
    if not targets and not teed:
        return []
    inputs, matched = set(_inputs(shell, stages)), set[FileIdentity]()
    for call in stages:
        words, from_wildcards = _foreseen(call)
        inputs.update(_identities(call, words))
        matched.update(_identities(call, [*call.matched, *from_wildcards]))
    for identity in teed.keys() & inputs:
        raise Refusal(f"`tee` would empty {quote(teed[identity])}, which this line reads\n`>` can rewrite it")
    for path in [path for identity, _, _, path in targets if identity in matched]:
        hint = "if it is earlier output, remove it first; if it is an input, name it without a wildcard"
        raise Refusal(f"Will not write {quote(path)}, which a wildcard of the same command matches\n{hint}")
    return [target for target in targets if target[0] in inputs]


def _inputs(shell: TypedShell, stages: Sequence[Call]) -> Iterator[FileIdentity]:
    for more in shell.context.shell.inputs:
        yield from more()
    yield from _named_by(stages)
    with suppress(OSError):
        status = shell.system.files.status(STDIN)
        yield status.st_dev, status.st_ino


def _named_by(stages: Sequence[Call]) -> Iterator[FileIdentity]:
    for call in stages:
        arguments = [] if _teed(call) else call.arguments[1:]
        values = [argument.partition("=")[2] for argument in arguments]  # As in `if=name`.
        yield from _identities(call, [call.program or "", *arguments, *values, *[path for _, path in call.files("<")]])


def _foreseen(call: Call) -> tuple[list[str], list[str]]:
    """Return the words of commands that have not started, as far as they show without running anything.

    The second list has those that the wildcards of a `for` give.
    """
    functions, found, matched = dict(call.shell.functions), list[str](), list[str]()
    if call.is_prepared:
        pending = [functions.pop(name) for name in call.arguments[:1] if name in functions]
        pending += [node.body for node in tree.walk(call.command) if isinstance(node, tree.ProcessSubstitution)]
    else:
        pending = [call.command.body if isinstance(call.command, tree.Redirected) else call.command]
    with call.shell.previewing() as shell:
        for node in (node for command in pending for node in tree.walk(command)):
            match node:
                case tree.Simple(words=(first, *words)):
                    pending += [functions.pop(each) for each in _texts(shell, first) if each in functions]
                    found += [text for word in words for text in _texts(shell, word)]
                case tree.FileRedirection(_, "<", word) | tree.FileContents(word):
                    found += _texts(shell, word)
                case tree.For(_, words):
                    for word in words:
                        found += _texts(shell, word)
                        matched += shell.matched
    return found, matched


def _texts(shell: TypedShell, word: tree.Word) -> list[str]:
    with suppress(ShellError, Raised):
        return expansion.command(shell, [word])
    return []


def _teed(call: Call) -> list[str]:
    """`tee` is a redirection in all but name, but one that we cannot delay."""
    if os.path.basename(call.program or "") != "tee":
        return []
    appends = any(word == "--append" or (word[:1] == "-" != word[1:2] and "a" in word) for word in call.arguments)
    return [] if appends else call.arguments[1:]


def _identities(call: Call, paths: Iterable[str]) -> Iterator[FileIdentity]:
    """Only a regular file with something in it can be lost."""
    system = call.shell.system
    for path in filter(None, paths):
        if not files.is_allowed(system, "look", path):
            continue
        with suppress(OSError, ValueError):
            if stat.S_ISREG((status := system.files.stat(path)).st_mode) and status.st_size:
                yield status.st_dev, status.st_ino
