"""The primitives that stored code calls by name."""

from pathlib import Path

from esther.compiler.core.operators import OPERATORS
from esther.stdlib import primitives

RELEASED = Path(__file__).parent.parent / "fixtures" / "primitives-v1.txt"


def test_released_primitives_keep_their_names_and_arities():
    released = {name: int(arity) for name, arity in map(str.split, RELEASED.read_text().splitlines()[1:])}
    assert {name: (OPERATORS.get(name) or primitives.find(name)).arity for name in released} == released
