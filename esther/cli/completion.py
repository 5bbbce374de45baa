"""Answers the completion scripts that `esther --completion` prints.

`esther` is no click group, as its first word may be a script. For completing, it is shown to click as one.
"""

from __future__ import annotations

import glob
import os
import shlex
from collections.abc import Sequence

import click
from click.shell_completion import CompletionItem, shell_complete

from famke.admin.completion import variable


class _Program(click.Group):
    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        """A shell completes either words or files, so scripts that start like a subcommand are given as words."""
        words = super().shell_complete(ctx, incomplete)
        if not words:
            return [CompletionItem(incomplete, type="file")]
        scripts = [path for suffix in ("*.est", "*.icl") for path in glob.glob(glob.escape(incomplete) + suffix)]
        return [*words, *[CompletionItem(path) for path in sorted(scripts) if path == shlex.quote(path)]]


def answer(shell: click.Command, subcommands: Sequence[click.Command]) -> int:
    options: list[click.Parameter] = [each for each in shell.params if isinstance(each, click.Option)]
    program = _Program("esther", subcommands, params=options, context_settings=dict(shell.context_settings))
    return shell_complete(program, {}, "esther", variable("esther"), os.environ[variable("esther")])
