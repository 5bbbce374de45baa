"""The prompt shows the working folder, so that has a path of a fixed length here, and lines wrap at the same place."""

import os
import tempfile

import pytest


@pytest.fixture
def home(home, monkeypatch):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.mkdir(work := os.path.join(os.path.realpath(folder), "work"))
        monkeypatch.chdir(work)
        os.environ.update(TRANSCRIPT_FOLDER=work, PWD=work)
        yield home
