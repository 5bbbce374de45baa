"""The extension for VS Code."""

import json
import re
from pathlib import Path

from esther.compiler.syntax.lexer import KEYWORDS

FOLDER = Path(__file__).parents[2] / "editors" / "vscode"


def test_the_grammar_has_the_keywords_of_the_lexer():
    rules = json.loads((FOLDER / "esther.tmLanguage.json").read_text())["repository"]["words"]["patterns"]
    lists = [re.match(r"\(\?:([\w|]+)\)", rule["match"])[1] for rule in rules if "keyword" in rule.get("name", "")]
    assert sorted("|".join(lists).split("|")) == sorted(KEYWORDS)


def test_the_package_holds_the_files_that_it_names():
    package = json.loads((FOLDER / "package.json").read_text())
    (language,), (grammar,) = package["contributes"]["languages"], package["contributes"]["grammars"]
    for name in package["main"], language["configuration"], grammar["path"]:
        assert name in package["files"] and (FOLDER / name).is_file()
