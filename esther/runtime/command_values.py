"""Values of type `Command`: their constructors, and what all that handle them need. commands/decoding.py reads them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from esther.runtime import command_tree
from store.model import values
from store.model.notation import quote
from store.model.values import Constructor, Secret, constructor

_CLASSES = {constructor(f"_{node.__name__}", len(node.__struct_fields__)): node for node in command_tree.NODES}
_CONSTRUCTORS = {node: made_by for made_by, node in _CLASSES.items()}


def constructor_of(node: type) -> Constructor:
    return _CONSTRUCTORS[node]


def is_command(made_by: Constructor) -> bool:
    return made_by in _CLASSES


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
