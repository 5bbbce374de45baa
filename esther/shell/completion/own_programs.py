"""Asks `esther` and `famke` for their options and subcommands, by click's completion protocol."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence

from esther.commands.command_env import CommandEnv
from esther.shell.completion.bash import output_of
from famke.admin.completion import variable


def replies(place: CommandEnv, earlier: Sequence[str | None], word: str) -> tuple[list[str], bool]:
    """Return the completions of the last word, and whether files are valid too."""
    name, words = earlier[0] or "", [*[each or "_" for each in earlier], word]
    if (program := next(place.programs(name), None)) is None:
        return [], True
    question = {variable(name): "bash_complete", "COMP_WORDS": shlex.join(words), "COMP_CWORD": str(len(earlier))}
    output = os.fsdecode(output_of(place, [program], {**place.environment, **question}))
    found = [line.partition(",") for line in output.split("\n") if line]
    plain = [text for kind, _, text in found if kind == "plain" and text.startswith(word)]
    return plain, len(plain) < len(found)
