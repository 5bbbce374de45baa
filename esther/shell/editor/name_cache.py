"""Caches what highlighting must know of names and programs, so that a key press never waits for a disk."""

from __future__ import annotations

from msgspec import Struct

from esther.compiler.syntax import bare_commands
from esther.compiler.syntax.bare_commands import Owner
from esther.compiler.syntax.lexer import Lexer
from esther.compiler.syntax.stages import Stage
from esther.session.vocabulary import Vocabulary


class NameCache(Struct):
    """The answers that a `RecordingVocabulary` gave. A word that is not cached is assumed to be a name."""

    owners: dict[str, Owner] = {}
    programs: dict[str, bool] = {}
    misspellings: dict[str, bool] = {}
    files: dict[str, bool] = {}

    def update(self, newer: NameCache) -> None:
        self.owners |= newer.owners
        self.programs |= newer.programs
        self.misspellings |= newer.misspellings
        self.files |= newer.files

    def owner(self, name: str) -> Owner:
        return self.owners.get(name, Owner.USER)

    def is_program(self, word: str) -> bool:
        return self.programs.get(word, True)

    def is_misspelt(self, word: str) -> bool:
        return self.misspellings.get(word, False)

    def is_file(self, path: str) -> bool:
        return self.files.get(path, False)

    def is_command(self, lexer: Lexer, is_first: bool) -> bool:
        return bare_commands.is_command(Stage(lexer, lexer.position, is_first=is_first), self)

    def aliases(self) -> dict[str, str]:
        return {}

    def invocation(self, lexer: object, is_first: bool) -> None:
        """It is coloured as the expression that it looks like."""

    def is_alias(self, name: str) -> bool:
        return self.owner(name) is Owner.ALIAS


class RecordingVocabulary(Vocabulary):
    """Looks things up, which may block, and records the answers."""

    def __init__(self, names: Vocabulary) -> None:
        super().__init__(names.workspace, names.layers)
        self.facts = NameCache()

    def owner(self, name: str) -> Owner:
        return self.facts.owners.setdefault(name, super().owner(name))

    def is_program(self, word: str) -> bool:
        return self.facts.programs.setdefault(word, super().is_program(word))

    def is_misspelt(self, word: str) -> bool:
        return self.facts.misspellings.setdefault(word, super().is_misspelt(word))

    def is_file(self, path: str) -> bool:
        return self.facts.files.setdefault(path, super().is_file(path))
