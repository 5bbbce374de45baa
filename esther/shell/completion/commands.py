"""Completes a word of a command: a program, an option, a variable or a path."""

from __future__ import annotations

import os
import re
from contextlib import suppress

from esther.commands.command_env import OWN_PROGRAMS
from esther.commands.jobs.table import Jobs
from esther.compiler.syntax.bare_commands import BUILT_IN, LIKE_PROGRAMS, Owner
from esther.compiler.syntax.lexer import KEYWORDS
from esther.shell.completion import bash, own_programs
from esther.shell.completion.candidates import Completion, offer
from esther.shell.completion.cursor_context import Words
from esther.shell.completion.paths import File, escaped, files_with_prefix
from esther.shell.completion.request import Request

_VARIABLE = re.compile(r"(?<!\\)\$(\{?)(\w*)\Z")
_TAKE_FOLDERS, _TAKE_VARIABLES = ("cd", "pushd", "rmdir"), ("export", "unset")
_TAKE_JOBS, _MAY_TAKE_JOBS = ("fg", "bg", "disown", "jobs"), ("kill", "wait")


def complete_word(request: Request, words: Words) -> list[Completion]:
    written, value = request.before[words.start :], words.value
    if words.quote != "'" and (variable := _VARIABLE.search(written)):
        start, closer = len(request.before) - len(variable[2]), "}" * len(variable[1])
        return [offer(name + closer, start, name, "variable") for name in request.variables(variable[2])]
    if value is None:
        return []
    if written == "~":
        return [offer("~/", words.start, "~/")]
    program = None if words.is_target or not words.earlier else words.earlier[0]
    if program in _TAKE_JOBS or (program in _MAY_TAKE_JOBS and value.startswith("%")):
        return _jobs(request, words.start, value)
    if (words.is_program or program in ("which", "type")) and "/" not in value and "=" not in value:
        return [_extension(request, words, name[len(value) :], name, "program") for name in programs(request, value)]
    if program in _TAKE_VARIABLES and "=" not in value:
        return [_extension(request, words, name[len(value) :], name, "variable") for name in request.variables(value)]

    system = request.session.workspace.system
    files = files_with_prefix(system, value)
    if not files and (assigned := re.match(r"[\w-]+=(.*)", value, re.DOTALL)):
        files = files_with_prefix(system, re.sub("^~(?=/)", lambda _: request.expand("~") or "~", assigned[1]))
    if program in _TAKE_FOLDERS:
        files = [file for file in files if file.is_folder]
    elif words.is_program and "=" not in value:
        files = [file for file in files if file.is_folder or file.is_program]
    elif program and not (files and "/" in value):
        found, takes_files = (own_programs if program in OWN_PROGRAMS else bash).replies(
            request.place, words.earlier, value
        )
        replies = {reply.removesuffix("/") for reply in found}
        named = [file for file in files if value + file.rest.rstrip("/") in replies]
        if others := sorted(replies - {value + file.rest.rstrip("/") for file in named}):
            offers = [_extension(request, words, each[len(value) :], each, program) for each in others]
            return offers + _paths(request, words, files if takes_files else named)
    return _paths(request, words, files)


def programs(request: Request, prefix: str) -> list[str]:
    system, place, found = request.session.workspace.system, request.place, set[str]()
    for folder in dict.fromkeys(place.search_path()):
        with suppress(OSError, ValueError):
            names = [
                name for name in system.files.list_directory(folder) if name.startswith(prefix) and name not in found
            ]
            found.update([name for name in names if next(place.programs(os.path.join(folder, name)), None)])
    shell = request.session.workspace.context.shell
    own = (*BUILT_IN, *LIKE_PROGRAMS, *shell.functions, *shell.aliases)
    return sorted(found.union([name for name in own if name.startswith(prefix)]))


def _jobs(request: Request, start: int, typed: str) -> list[Completion]:
    named = {f"%{job.number}": job.text for job in Jobs.of(request.session.workspace.context).ranked()}
    return [offer(name, start, name, text, ends_word=True) for name, text in named.items() if name.startswith(typed)]


def _extension(request: Request, words: Words, rest: str, label: str, detail: str = "") -> Completion:
    """Keep what has been typed, and quote the rest of the word to match."""
    is_open = label.endswith(("/", "=") if detail else "/")
    closer = "" if is_open or request.after.startswith(words.quote) else words.quote
    text = escaped(rest, words.quote)
    if detail and not words.quote:  # An option's `=` is harmless, and reads better bare.
        text = re.sub(r"\\([=:])", r"\1", text)
    return offer(request.before[words.start :] + text + closer, words.start, label, detail, ends_word=not is_open)


def _paths(request: Request, words: Words, files: list[File]) -> list[Completion]:
    """A file gets `./` in front if it would be taken for an option, or would make an expression of the line."""
    offers = []
    is_here = not re.search("[/=]", words.value or "")
    stage = request.before[words.stage : words.start] if words.stage is not None else ""
    is_ambiguous = bool(stage) and is_here and request.vocabulary.owner(stage.split()[0]) is Owner.LIBRARY
    names = set(request.names().all() if is_ambiguous else ())
    for file in files:
        made = _extension(request, words, file.rest, file.name)
        first = file.name.split(".")[0]
        may_be_value = is_ambiguous and (first in names or first in KEYWORDS or not re.match("[a-z]", made.text))
        is_value = may_be_value and not request.vocabulary.starts_command(stage + made.text)
        if is_here and (file.name.startswith("-") or is_value):
            made = offer("./" + made.text, made.start, made.label, ends_word=made.ends_word)
        offers.append(made)
    return offers
