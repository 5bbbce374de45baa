"""What highlighting must know of names and programs, kept so that a key press never waits for a disk."""

from __future__ import annotations

from msgspec import Struct

from esther.shell.prompt import PromptNames
from esther.syntax import bare
from esther.syntax.bare import Owner


class Facts(Struct):
    """The answers that a `Witness` gave. A word that nobody has asked about is taken for a name."""

    owners: dict[str, Owner] = {}
    programs: dict[str, bool] = {}
    misspellings: dict[str, bool] = {}

    def update(self, newer: Facts) -> None:
        self.owners |= newer.owners
        self.programs |= newer.programs
        self.misspellings |= newer.misspellings

    def owner(self, name: str) -> Owner:
        return self.owners.get(name, Owner.USER)

    def is_program(self, word: str) -> bool:
        return self.programs.get(word, True)

    def is_misspelt(self, word: str) -> bool:
        return self.misspellings.get(word, False)

    def is_command(self, text: str, position: int, is_first: bool) -> bool:
        return bare.is_command(text, position, is_first, self)

    def is_alias(self, name: str) -> bool:
        return self.owner(name) is Owner.ALIAS


class Witness(PromptNames):
    """Looks things up, which may block, and notes the answers."""

    def __init__(self, names: PromptNames) -> None:
        super().__init__(names.workspace, names.layers)
        self.facts = Facts()

    def owner(self, name: str) -> Owner:
        return self.facts.owners.setdefault(name, super().owner(name))

    def is_program(self, word: str) -> bool:
        return self.facts.programs.setdefault(word, super().is_program(word))

    def is_misspelt(self, word: str) -> bool:
        return self.facts.misspellings.setdefault(word, super().is_misspelt(word))
