"""Here each store has LTr installed already, so that it is compiled once."""

import shutil

import pytest
from support.shells import esther
from support.stores import Stores


@pytest.fixture(scope="session")
def stores(template_store, tmp_path_factory):
    home = shutil.copytree(template_store, tmp_path_factory.mktemp("languages") / "store")
    assert esther("-c", "import LTr", env={"ESTHER_HOME": str(home)}) == ("", "", 0)
    return Stores(home)


@pytest.fixture
def ltr(shell):
    """A shell that has imported LTr."""
    shell("import LTr")
    return shell
