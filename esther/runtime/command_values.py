"""Values of type `Command`: their constructors, and what all that handle them need. commands/decoding.py reads them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from store.model import values
from store.model.notation import quote
from store.model.values import Constructor, Secret, constructor

RUN = "--run"
"""`esther --run` is `esther run`, even where a script is called `run`."""

LINE, VALUES, INSERTED = constructor("_Line", 2), constructor("_Values", 1), constructor("_Inserted", 1)
"""A text in Esther's dialect of sh, and what its splices gave: arguments, or as a first word, a command."""
PIPELINE, FEED = constructor("_Pipeline", 1), constructor("_Feed", 1)
SETTING, SECRET_SETTING = constructor("_Setting", 3), constructor("_SecretSetting", 4)
BARE = "bare"
"""The setting of a command that was typed without `$( )`."""
SIMPLE, SCRIPT = constructor("_Simple", 3), constructor("_Script", 2)
_ONLY_IN_FORMAT_1 = {
    "_Text": 2, "_Variable": 3, "_Home": 1, "_Nested": 2, "_Assignment": 2, "_Redirect": 3, "_Joined": 3, "_Group": 2,
    "_Timed": 1, "_Background": 1,
}  # fmt: skip
CONSTRUCTORS = frozenset({
    LINE, VALUES, INSERTED, PIPELINE, FEED, SETTING, SECRET_SETTING, SIMPLE, SCRIPT,
    *[constructor(name, arity) for name, arity in _ONLY_IN_FORMAT_1.items()],
})  # fmt: skip
"""Their types are in stdlib/primitives/table.txt. Values are stored, so one that has been released never changes."""


def is_command(made_by: Constructor) -> bool:
    return made_by in CONSTRUCTORS


def secret_variables(pairs: Iterable[tuple[str, Secret]]) -> dict[str, Secret]:
    for name, secret in (variables := dict(pairs)).items():
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise values.failure("argument", f"A variable cannot be called {quote(name)}")
        if b"\0" in secret.data:
            raise values.failure("argument", f"The secret for ${name} holds a null character, which no variable can")
    return variables


def sh_quote(text: str) -> str:
    """Write text as one word that any POSIX shell reads back unchanged."""
    is_plain = re.fullmatch(r"[\w@%+=:,./-]+", text, re.ASCII) and not re.match(r"[A-Za-z_]\w*=", text)
    return text if is_plain else "'" + text.replace("'", "'\\''") + "'"
