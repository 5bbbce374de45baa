"""What Python code knows of the libraries' types agrees with their source."""

import pytest

from esther.runtime import library_types, order
from store.encoding.definitions import data_type
from store.encoding.entries import TypeName, type_key


@pytest.mark.parametrize("name", ["Maybe", "Either", "Result", "Map", "Set", "Json", "Flow"])
def test_each_type_has_the_hash_of_its_definition(shell, name):
    assert shell.session.workspace.library.get(type_key(name)).meaning.body == getattr(library_types, name.upper())


def test_constructors_are_ordered_as_they_are_declared(shell):
    workspace, checked = shell.session.workspace, []
    for library in workspace.library, workspace.optional_library("LTr"):
        for key in library:
            entry = library.get(key)
            if isinstance(entry.meaning, TypeName) and key == type_key(getattr(entry.meaning.body, "name", "")):
                con = entry.meaning.body
                defined = data_type(workspace.pool, con) if con.digest else None
                if defined and not any(name.startswith("_") for name in defined.constructors):
                    ordered = sorted(map(defined.constructor, defined.constructors), key=order.rank)
                    variants = [each.split()[0] for each in without_comments(entry.source).split("=", 1)[1].split("|")]
                    assert [each.name for each in ordered] == variants
                    checked.append(con.name)
    assert {"Json", "Result", "Term"} <= set(checked)


def without_comments(source):
    return " ".join(line.partition("//")[0] for line in source.splitlines())
