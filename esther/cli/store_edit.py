"""`esther store edit`: runs the user's editor, and keeps the text that could not be saved."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256

import click

from esther.cli.store_arguments import defined, names_of, saved_words
from esther.cli.store_group import SYSTEM, command, in_folder, say, tell
from esther.cli.store_wording import difference, signature
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import headline, render_warnings
from esther.compiler.diagnostics.source import Source
from esther.library import editing
from esther.session.outcome import FAILED, REJECTED, SUCCESS, complain
from esther.session.saving.links import Links, listed
from esther.session.scripts import read_script
from esther.session.workspace import Workspace
from famke.signals.handlers import SIGINT, do_nothing, handling
from store import disk
from store.errors import StoreError
from store.names import filenames
from store.names.directory import Store
from store.names.folders import Name

_DRAFTS = ".drafts"


@command("edit")
@click.argument("words", nargs=-1, required=True, metavar="NAME...", shell_complete=saved_words)
@in_folder
def edit(kept: Store, words: tuple[str, ...], within: str | None) -> int:
    """Open definitions in $VISUAL or $EDITOR, and save them in one step. Their users follow.

    Text that does not check is kept in a file, and the next `edit` of those names goes on with it.
    """
    workspace = Workspace(kept.path, SYSTEM)
    names = names_of(workspace, words, within)
    _require_editable(names, workspace)
    draft = _Draft(kept, names)
    before, text = draft.read() or (editing.text_of(names, workspace),) * 2
    while True:
        if (edited := _edited(text, draft)) is None:
            return FAILED
        if edited in (before, editing.text_of(names, workspace)) or not edited.strip():
            draft.discard()
            tell(f"Nothing was saved, as the text is {'unchanged' if edited.strip() else 'empty'}")
            return SUCCESS
        draft.write(before, text := edited)
        try:
            _report(editing.save(names, before, Source(text, draft.path), workspace))
        except editing.Conflict as conflict:
            tell(headline(f"{listed(names)} changed while you were editing"))
            tell(*[f"  {line}" for line in difference(before, conflict.theirs, "before", "now")])
            draft.write(before := conflict.theirs, text)
            status = FAILED
        except Problem as problem:
            tell(str(problem))
            status = REJECTED
        except StoreError as error:
            status = complain(SYSTEM, str(error), FAILED)
        else:
            draft.discard()
            return SUCCESS
        tell(f"Nothing was saved. Your text is in {draft.path}")
        if not (os.isatty(0) and os.isatty(2) and click.confirm("Edit it again?", default=True, err=True)):
            tell("The same command goes on with it; empty it or delete it to start afresh")
            return status


def _require_editable(names: Sequence[Name], workspace: Workspace) -> None:
    known = Links(workspace)
    for name in names:
        defined(name, known)
        if workspace.store.is_in_library(workspace.store.folder_of(name)):
            raise StoreError(f"`{name.key}` is in a library, which only an upgrade changes\n`show` prints its text")
        if not (known.definitions(name) or known.doubt(name)):
            raise StoreError(f"`{name.key}` is a snapshot, and has no definition\n`show` prints how it was saved")
        if name.folder != names[0].folder:
            raise StoreError(f"{listed([names[0], name])} are in different folders\nedit one folder's names at a time")


def _edited(text: str, draft: _Draft) -> str | None:
    """The editor gets a file of its own, as another may be at work on the same names."""
    editor = os.environ.get("VISUAL") or os.environ.get("EDITOR") or "vi"
    path = os.path.join(tempfile.mkdtemp(prefix="esther-"), f"{draft.stem}.est")
    disk.write_atomically(path, [os.fsencode(text)], durable=False)
    with handling(do_nothing, SIGINT):  # Ctrl-C is the editor's to handle.
        process = subprocess.run(["/bin/sh", "-c", f'trap : INT QUIT; {editor} "$@"', "esther", path])
    edited = read_script(SYSTEM, path).text
    is_needed = process.returncode and edited != text
    if not is_needed:
        shutil.rmtree(os.path.dirname(path), ignore_errors=True)
    if process.returncode:
        advice = f"what it wrote is in {path}" if is_needed else "$VISUAL or $EDITOR names the editor"
        complain(SYSTEM, f"`{editor}` failed with status {process.returncode}, so nothing was saved\n{advice}", FAILED)
    return None if process.returncode else edited


def _report(outcome: editing.Outcome) -> None:
    tell(*render_warnings(outcome.warnings).splitlines())
    say(*[signature(key, entry, entry.fixity) for key, entry in outcome.saved.items()])
    for key in outcome.replaced:
        tell(f"warning: `{key}` was saved already, and is replaced; `esther store undo` takes the edit back")
    for key in outcome.dropped:
        tell(f"warning: `{key}` is no longer in the text, but stays saved; `esther store rm` removes and `mv` renames")


class _Draft:
    """Text that is not saved yet. Beside it is the text that it was made from, to tell if the names have changed."""

    def __init__(self, kept: Store, names: Sequence[Name]) -> None:
        digest = sha256(repr(sorted(names)).encode()).hexdigest()[:8]
        self.stem = filenames.escape(min(names).key.replace(" ", "-"))[:40]
        self.path = os.path.join(kept.path, _DRAFTS, f"{self.stem}-{digest}.est")
        self._text: str | None = None
        """What this edit last read or wrote there. Any other text is that of another edit, and must stay."""

    @property
    def _base(self) -> str:
        return self.path + ".base"

    def _stored(self) -> str | None:
        return read_script(SYSTEM, self.path).text if os.path.exists(self.path) else None

    def read(self) -> tuple[str, str] | None:
        self._text = text = self._stored()
        if not (text and text.strip()):
            return None
        tell(f"Going on with the text in {self.path}")
        return read_script(SYSTEM, self._base).text if os.path.exists(self._base) else "", text

    def write(self, before: str, text: str) -> None:
        if self._stored() not in (None, self._text):
            self.path = f"{self.path.removesuffix('.est')}-{os.getpid()}.est"
        self._text = text
        disk.make_folder(os.path.dirname(self.path))
        disk.write_atomically(self._base, [os.fsencode(before)])
        disk.write_atomically(self.path, [os.fsencode(text)])

    def discard(self) -> None:
        for path in (self.path, self._base) if self._stored() == self._text else ():
            with suppress(FileNotFoundError):
                os.unlink(path)
