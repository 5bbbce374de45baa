"""The table of primitives, against the functions, the code that names them, and what was released."""

import ast
import inspect
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import esther
from esther.compiler.core.operators import OPERATORS
from esther.session import code_cache
from esther.stdlib import primitives
from esther.stdlib.primitives.signatures import signature
from store.errors import Unreadable
from store.model import types

SOURCE = Path(esther.__file__).parent
TABLE = SOURCE / "stdlib/primitives/table.txt"
RELEASED = Path(__file__).parent.parent / "fixtures" / "primitives-v1.txt"


def released():
    return {name: int(arity) for name, arity in map(str.split, RELEASED.read_text().splitlines()[1:])}


def test_released_primitives_keep_their_names_and_arities():
    assert {name: (OPERATORS.get(name) or primitives.find(name)).arity for name in released()} == released()


def test_no_name_has_two_rows():
    rows = re.findall(r"^[^#\s]+", TABLE.read_text(), re.MULTILINE)
    assert rows == list(primitives.rows())
    assert {name for name in rows if "." in name} - primitives.table().keys() == OPERATORS.keys()


def test_a_public_function_in_a_home_has_a_row_or_a_caller():
    homes = {home for _, home in primitives.table().values()}
    nodes = [node for path in SOURCE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
    for module in set(primitives.homes().values()):
        for name, each in vars(import_module(module)).items():
            if inspect.isfunction(each) and each.__module__ == module and not name.startswith("_"):
                assert f"{module}:{name}" in homes or name in used, f"{module}:{name}"


def test_every_parameter_is_annotated_with_text():
    """What a primitive is, and which arguments it leaves unevaluated, is read from that."""
    for name in primitives.table():
        signature = inspect.signature(primitives.find(name).function)
        kinds = [each.annotation for each in signature.parameters.values()]
        assert all(type(kind) is str for kind in [*kinds, signature.return_annotation]), name
        assert signature.return_annotation != "None" or primitives.find(name).is_action, name


def test_the_table_has_what_the_library_and_the_compiler_name_and_else_only_what_was_released():
    named = {name for path in SOURCE.rglob("*.est") for name in re.findall(r'= code "([^"]+)"', path.read_text())}
    groups = {name.partition(".")[0] for name in primitives.table()}
    for path in [
        *(SOURCE / "compiler").rglob("*.py"),
        SOURCE / "bridge/linked_plugins.py",
        SOURCE / "migration/conversion.py",
        SOURCE / "session/invocations.py",
    ]:
        texts = [node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)]
        named |= {text for text in texts if re.fullmatch(rf"({'|'.join(groups)})\.\w+", str(text))}
    assert (named | released().keys()) - {"coerce", *OPERATORS} == primitives.table().keys()


def test_the_effects_are_those_that_the_table_explains():
    used = {effect for effects, _ in primitives.table().values() for effect in effects.split(",")}
    assert used == set(re.findall(r"^#   (\w+)", TABLE.read_text(), re.MULTILINE))


def test_effects_agree_with_the_signatures():
    """Only the two that mark a scope are given a world without being actions."""
    found = {name: primitives.find(name) for name in primitives.table()}
    with_world = {name for name, each in found.items() if each.effects - {"commands"}}
    actions = {name for name, each in found.items() if each.is_action}
    assert with_world == actions | {"actions.open_scope", "actions.close_scope"}


def test_each_type_has_as_many_parameters_as_its_primitive():
    for name in [*OPERATORS, *primitives.table().keys() - {"dynamics.pack", "dynamics.match"}]:
        scheme, _ = signature(name, types.INT)
        parameters, result = types.signature(scheme.body)
        is_action = types.spine(result)[0] == types.IO
        primitive = OPERATORS.get(name) or primitives.find(name)
        assert primitive.arity == len(scheme.context) + len(parameters) + is_action, name
        assert is_action == getattr(primitive, "is_action", False), name


def test_an_operator_has_a_type_only_at_the_operands_that_it_lists():
    assert signature("number.add", types.REAL) == (types.Scheme(0, types.function([types.REAL] * 2, types.REAL)), False)
    assert [signature("number.add", of) for of in (None, types.STRING, types.Con("Int", b"a user's"))] == [None] * 3


@pytest.mark.parametrize("name", ["text.newer", "text.check_size", "os.system", "#", ""])
def test_any_other_name_is_refused(name):
    with pytest.raises(Unreadable, match="comes with a newer Esther"):
        primitives.find(name)


def test_a_home_is_imported_on_first_use():
    program = """
import sys
from esther.stdlib import primitives
home = primitives.homes()["times.parse"]
print(home in sys.modules, bool(primitives.find("times.parse")), home in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=SOURCE.parent, text=True)
    assert printed.split() == ["False", "True", "True"]


def test_cached_code_is_dropped_when_any_home_or_the_table_changes(monkeypatch):
    before, stat = code_cache._compiler_version(), os.stat
    paths = {import_module(module).__file__ for module in primitives.homes().values()}
    for changed in [*paths, str(TABLE)]:
        with monkeypatch.context() as patch:
            patch.setattr(os, "stat", lambda path, changed=changed: stat(__file__ if path == changed else path))
            after = code_cache._compiler_version()
        assert after != before, changed
