"""Here each store has LTr installed already, so that it is compiled once."""

import os
import shutil

import pytest
from support.shells import esther
from support.stores import Stores


@pytest.fixture(scope="session")
def stores(template_store, tmp_path_factory):
    home = shutil.copytree(template_store, tmp_path_factory.mktemp("languages") / "store")
    assert esther("-c", "import LTr", env={"ESTHER_HOME": str(home)}) == ("", "", 0)
    return Stores(home)


@pytest.fixture(scope="session")
def code_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("code")


@pytest.fixture
def ltr(shell, home, code_cache):
    """A shell that has imported LTr. It starts with the code that earlier tests have compiled, as a user's would."""
    link_code(code_cache, home / "cache")
    shell("import LTr")
    yield shell
    link_code(home / "cache", code_cache)


def link_code(source, target):
    for name in {path.name for path in source.glob("code-*")} - set(os.listdir(target)):
        os.link(source / name, target / name)
