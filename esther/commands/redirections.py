"""Redirections. All their words are expanded, and all their inputs found, before any file is emptied."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack

from msgspec import Struct

from esther.commands.command_env import CommandEnv
from esther.commands.descriptors import Descriptors, PipeEnds
from esther.commands.expansion import Expander
from esther.commands.outcomes import Refusal, refusing
from esther.runtime.command_tree import Redirect
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT, System

_WRITE = os.O_WRONLY | os.O_CREAT
_FLAGS = {"<": os.O_RDONLY, ">": _WRITE | os.O_TRUNC, ">>": _WRITE | os.O_APPEND}
_STANDARD = {"/dev/stdin": STDIN, "/dev/stdout": STDOUT, "/dev/stderr": STDERR}


class Redirection(Struct):
    """A `Redirect` whose word is expanded. One with a `replacement` writes there instead; see in_place_output.py."""

    descriptor: int
    operator: str
    target: str
    replacement: int | None = None

    @property
    def is_file(self) -> bool:
        return self.operator in _FLAGS and self.target not in _STANDARD


def expanded(redirect: Redirect, expander: Expander) -> Redirection:
    if redirect.operator == "<<<":
        return Redirection(redirect.descriptor, redirect.operator, expander.text(redirect.target))
    targets = expander.arguments(redirect.target)
    if len(targets) != 1 or "\0" in targets[0]:
        raise Refusal(f"`{redirect.operator}` needs one file, and got {len(targets)} words")
    return Redirection(redirect.descriptor, redirect.operator, targets[0])


def redirected(
    stack: ExitStack, redirections: Sequence[Redirection], env: CommandEnv, descriptors: Descriptors
) -> Descriptors:
    """Apply redirections from left to right. What they open is closed with the stack."""
    for each in redirections:
        if each.is_file and each.operator == "<":
            with refusing("read", each.target):
                env.system.files.stat(env.resolved(each.target))
    own = dict(descriptors)
    for each in redirections:
        if each.operator == "<<<":
            own[each.descriptor] = _holding(env.system, stack, files.encode(each.target + "\n"))
        elif each.operator == ">&":
            if each.target != "-" and own.get(int(each.target)) is None:
                raise Refusal(f"The descriptor {each.target} is not open")
            own[each.descriptor] = None if each.target == "-" else own[int(each.target)]
        elif not each.is_file:
            own[each.descriptor] = own[_STANDARD[each.target]]
        else:
            own[each.descriptor] = _opened(stack, env, each) if each.replacement is None else each.replacement
    return own


def _opened(stack: ExitStack, env: CommandEnv, redirection: Redirection) -> int:
    path, operator = redirection.target, redirection.operator
    mask = None if env.umask is None else env.system.files.umask(env.umask)
    try:
        with refusing("read" if operator == "<" else "write", path):
            return stack.enter_context(files.opened(env.system, env.resolved(path), _FLAGS[operator]))
    finally:
        if mask is not None:
            env.system.files.umask(mask)


def _holding(system: System, stack: ExitStack, data: bytes) -> int:
    """Return the reading end of a pipe that has the data in it."""
    ends = PipeEnds(system)
    stack.callback(ends.close_all)
    reader, writer = ends.pipe()
    system.files.set_blocking(writer, False)
    if system.files.write(writer, data) < len(data):
        raise Refusal("This text is too long for `<<<`\npipe it in: text |> command")
    ends.close([writer])
    return reader
