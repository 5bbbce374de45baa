"""A wheel holds all that the product needs, and works away from the checkout."""

import os
import sys
import zipfile
from pathlib import Path

from support.shells import command

ROOT = Path(__file__).parent.parent
PROGRAM = """
import sys, esther.main
assert esther.main.__file__.startswith(sys.argv.pop(1))
esther.main.main()
"""


def test_a_wheel_works_on_a_new_store(home, tmp_path):
    built = command([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path / "dist")], cwd=ROOT)
    assert built.status == 0, built.err
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    zipfile.ZipFile(wheel).extractall(site := tmp_path / "site")
    assert (
        zipfile.ZipFile(wheel).getinfo("famke/transport/ssh_shell.sh").external_attr >> 16 & 0o111
    )  # ssh must run it.
    (scripts,) = site.glob("*.dist-info/entry_points.txt")
    assert "esther = esther.main:main" in scripts.read_text()
    environment = {"PYTHONPATH": str(site), "ESTHER_HOME": str(tmp_path / "new")}
    assert command([sys.executable, "-c", PROGRAM, str(site), "-c", "sum [1..10]"], env=environment) == (
        "55 :: Int\n",
        "",
        0,
    )


def test_a_warm_line_imports_no_heavy_library(home):
    outcome = command(
        [sys.executable, "-X", "importtime", "-c", "from esther.main import main; main()", "-c", "40 + 2"]
    )
    imported = {line.rpartition("|")[2].strip() for line in outcome.err.splitlines()}
    assert outcome.out == "42 :: Int\n"
    assert "msgspec" in imported
    assert not imported & {"lark", "click", "zmq", "cloudpickle"}
    assert {name.split(".")[1] for name in imported if name.startswith("famke.")} == {"signals"}


def test_the_store_is_in_the_data_folder_by_default(home, tmp_path):
    del os.environ["ESTHER_HOME"]
    assert command(["esther", "-c", "n = 1"], env={"XDG_DATA_HOME": str(tmp_path / "data")}).status == 0
    assert os.listdir(tmp_path / "data" / "esther" / "home") == ["n"]
