"""Completes string literals: hosts, the names that `help` takes, environment variables, and otherwise paths."""

from __future__ import annotations

import re
from contextlib import suppress

from esther.compiler.syntax.bare_commands import TAKE_FILES
from esther.shell.completion.candidates import Completion, offer, truncated
from esther.shell.completion.cursor_context import String, decoded
from esther.shell.completion.paths import files_with_prefix
from esther.shell.completion.request import Request
from esther.stdlib.manual import SYNTAX
from store.model.notation import quote

_TAKES_HOST = re.compile(
    r"\b(?:on|at|spawn|famkeNewProcess|connect|sendRequest|supervise\s+\w+|onTerminal|push|pull|startJob"
    r"|jobOutput|jobResult)\s+\Z"
)
_TAKES_HOSTS = re.compile(
    r"\b(?:onAll|onEach|streamAll|watchAll|runFlowOn|pullAll|hostNames|rolling\s+\w+)\s*\[(?:[^][]*,)?\s*\Z"
    r"|\b(?:onAllWith|rollingWith\s+\w+)\s*\[(?:[^][]*\),)?\s*\(\s*\Z|\bhosts\s+\Z"
)
_TAKES_NAME = re.compile(r"\b(?:help|definition)\s+\Z")
_TAKES_VARIABLE = re.compile(r"\b(?:get|set|unset)Env\s+\Z")
_FILE_COMMAND = re.compile(rf"(?:^|\n)\s*(?:{'|'.join(TAKE_FILES)})\s[^\n]*\Z")


def complete_string(request: Request, string: String) -> list[Completion]:
    start, written = string.start - len(string.opening), request.before[string.start :]
    typed = written if string.opening == 'r"' else decoded(written)
    if typed is None or not string.is_plain:
        return []
    if typed.startswith("~/"):  # Only a command expands it.
        typed = (request.expand("~") or "~").rstrip("/") + typed[1:]
    choices = _known(request, start, typed)
    return _written(request, start, _paths(request, typed) if choices is None else choices, string.opening)


def literals(request: Request, word: str, *, is_path: bool) -> list[Completion]:
    """Offer whole literals where no quote has been typed yet."""
    start = len(request.before) - len(word)
    choices = _known(request, start, word)
    return _written(request, start, _paths(request, word) if choices is None and is_path else choices or [], "")


_Choice = tuple[str, str, str]
"""A value, its label and its detail."""


def _known(request: Request, start: int, typed: str) -> list[_Choice] | None:
    """These are all plain strings to the checker, so the function before the literal decides what is offered."""
    context, workspace = request.before[:start], request.session.workspace
    if (takes_groups := bool(_TAKES_HOSTS.search(context))) or _TAKES_HOST.search(context):
        found = _hosts(workspace.store.path, with_groups=takes_groups)
    elif _TAKES_NAME.search(context):
        keys = request.names().all()
        found = {key.rpartition(" ")[2]: "" for key in (*keys, *SYNTAX) if not key.startswith("instance ")}
    elif _TAKES_VARIABLE.search(context):
        found = dict.fromkeys(request.variables(typed), "variable")
    else:
        return None
    return [(name, name, found[name]) for name in truncated([name for name in found if name.startswith(typed)])]


def _hosts(home: str, *, with_groups: bool) -> dict[str, str]:
    from famke.config import hosts, inventory
    from famke.errors import FamkeError

    entries: inventory.Entries = {}
    with suppress(FamkeError, OSError):
        entries = hosts.load(home)
    return inventory.known_hosts(entries) | dict.fromkeys(
        inventory.group_names(entries) if with_groups else (), "group"
    )


def _paths(request: Request, typed: str) -> list[_Choice]:
    return [(typed + file.rest, file.name, "") for file in files_with_prefix(request.session.workspace.system, typed)]


def _written(request: Request, start: int, choices: list[_Choice], opening: str) -> list[Completion]:
    """A folder's literal is left open, as is one whose closing quote is there already."""
    is_near_command, offers = _FILE_COMMAND.search(request.before[:start]), []
    for value, label, detail in choices:
        text = quote(value)
        if opening == '$"':
            text = "$" + re.sub(r"\\u\{\w+}|\\.|(\{)", lambda found: "\\{" if found[1] else found[0], text)
        elif opening == 'r"' and value.isprintable() and '"' not in value and "$" not in value:
            text = f'r"{value}"'
        elif is_near_command:  # There `"$name"` would make a command of the line, and be expanded.
            text = text.replace("$", "\\x24")
        is_open = re.search(r"[^/<]/$", label)
        is_closed = bool(opening) and request.after.startswith('"')
        offers.append(offer(text[:-1] if is_open or is_closed else text, start, label, detail))
    return offers
