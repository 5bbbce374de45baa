"""What a user sets for the prompt: the start-up file, and the text of the prompt itself.

No fault in either keeps the shell from starting. It is reported, and the rest goes on.
"""

from __future__ import annotations

import os
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from esther.compiler.diagnostics.render import visible
from esther.compiler.diagnostics.source import Source
from esther.runtime.failures import CATCHABLE
from esther.session import actions
from esther.session.check import check, check_expression, only_expression, statements
from esther.session.outcome import FAILED, INTERRUPTED, REJECTED, attempt
from esther.session.output.display import Display
from esther.session.plan import Bind, Declare, Evaluate
from esther.session.scripts import read_script
from esther.session.session import Session
from esther.session.state import CommandFailed
from esther.session.workspace import SEARCH_PATH
from esther.shell import entries
from esther.system import files
from esther.system.interface import STDERR
from store.encoding.entries import ValueName
from store.errors import StoreError
from store.model import types, values
from store.model.notation import quote, show_scheme

PROMPT, KEYS, STARTUP = "shellPrompt", "ESTHER_KEYS", "ESTHER_STARTUP"


def run_startup_file(session: Session) -> None:
    """Run its entries as if they were typed, except that definitions are neither saved nor announced."""
    system, sources = session.workspace.system, list[Source]()
    environment = system.processes.environment()
    folder = environment.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    path = environment.get(STARTUP, os.path.join(folder, "esther", "startup.est"))
    if not path or (STARTUP not in environment and not os.path.lexists(path)):
        return
    attempt(session, lambda: sources.append(read_script(system, os.path.abspath(path))))
    for source in sources:
        for above, text in entries.split(session, source.text.replace("\r\n", "\n")):
            status = attempt(session, partial(_run_entry, session, Source("\n" * above + text, source.name)))
            if status:
                _warn(session, f"the entry at {source.name}:{above + 1} failed")
            if status == INTERRUPTED:
                return


class _Silent(Display):
    def line(self, text: str) -> None:
        pass


def _run_entry(session: Session, source: Source) -> None:
    display = session.display
    for statement in statements(session.workspace.parse(source, session.vocabulary())):
        plan = check(statement, session.scope())
        if isinstance(plan, Declare | Bind):
            session.display = _Silent(display.system, display.format)
        try:
            if isinstance(plan, Declare):
                plan = replace(plan, is_saved=False)
            session.run(replace(plan, is_kept=False) if isinstance(plan, Evaluate) else plan)
        finally:
            session.display = display


def _warn(session: Session, text: str) -> None:
    files.write_text(session.workspace.system, STDERR, f"warning: {visible(text)}\n")


class Prompter:
    """Makes each prompt. A fault in a setting is reported once, and again only when the setting has changed."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._failed: ValueName | None = None
        """It is tried again, in silence: what fails in one directory may work in the next."""
        self._dropped: ValueName | None = None
        self._warnings: set[str] = set()

    def text(self, number: int, seconds: float) -> str:
        """Return the prompt for a line, after one that took so long."""
        session, made = self._session, list[str]()
        shell = session.workspace.context.shell
        place = visible(f"{shell.host}:{session.place()}" if shell.host else session.place())
        self._check_variables()
        if (meaning := self._meaning()) not in (None, self._dropped):
            status = shell.status
            facts = f"{{line = {number}, place = {quote(place)}, status = {status}, seconds = {seconds:.3f}}}"
            ignored = CATCHABLE if meaning == self._failed else ()

            def make() -> None:
                with suppress(*ignored):
                    made.append(self._evaluate(facts))

            if (outcome := attempt(session, make)) == FAILED:
                self._failed = meaning
                _warn(session, f"the usual prompt stands in whenever `{PROMPT}` fails")
            elif outcome:
                self._dropped = meaning
                _warn(session, f"`{PROMPT}` is not used until it is defined anew")
            shell.status = status
        return made[0] if made else f"{number}:{place}> "

    def _meaning(self) -> ValueName | None:
        """On another host the prompt stays the one that names it."""
        session = self._session
        try:
            found = (entry for layer in session.layers() if (entry := layer.get(PROMPT)))
            entry = None if session.workspace.context.shell.host else next(found, None)
        except StoreError as error:
            self._warn_once(str(error).replace("\n", "; "))
            return None
        return entry.meaning if entry and isinstance(entry.meaning, ValueName) else None

    def _evaluate(self, facts: str) -> str:
        session, workspace = self._session, self._session.workspace
        declared = session.type_of(PROMPT)
        expr = only_expression(workspace, PROMPT if actions.is_evaluated(declared.body) else f"{PROMPT} {facts}")
        meaning = check_expression(expr, session.scope()).code
        type_, value = meaning.scheme.body, session.link(meaning)
        result = actions.result_type(type_)
        if type_ != types.COMMAND and types.resolve(result or type_) != types.STRING:
            advice = "it must be a String, an IO String or a Command, or a function from a record to one of those"
            raise CommandFailed(REJECTED, f"`{PROMPT} :: {show_scheme(declared)}` cannot be a prompt\n{advice}")
        if result is not None:
            value = actions.run(value, meaning.scheme, workspace.context)
        return "\n".join(values.items_of(value)) if type_ == types.COMMAND else str(values.evaluated(value))

    def _check_variables(self) -> None:
        workspace = self._session.workspace
        if (keys := workspace.system.processes.environment().get(KEYS, "")) not in ("", "emacs", "vi"):
            self._warn_once(f"{KEYS} is {quote(keys)}, and must be emacs or vi")
        for name, folder in workspace.listed_folders().items():
            if folder is None or not os.path.isdir(folder.path):
                self._warn_once(f"{SEARCH_PATH} has {quote(name)}, which is no folder of names in the store")

    def _warn_once(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            _warn(self._session, text)
