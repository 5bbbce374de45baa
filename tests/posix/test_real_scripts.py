"""Scripts that others wrote, as the system has them, must do what they do under dash."""

import gzip
import os
import shutil
import subprocess
import sys

import pytest

SHELL = [os.path.join(os.path.dirname(sys.executable), "esther"), "sh"]
RUNS = [
    ("autotools-dev", "/usr/share/misc/config.guess", []),
    ("autotools-dev", "/usr/share/misc/config.sub", ["arm-linux"]),
    ("autotools-dev", "/usr/share/misc/config.sub", ["sun4"]),
    ("autotools-dev", "/usr/share/misc/config.sub", ["no-such-machine"]),
    ("gzip", "/usr/bin/zgrep", ["-in", "it's", "a b.gz", "plain"]),
    ("gzip", "/usr/bin/zgrep", ["-c", "-e", "absent", "a b.gz"]),
]


@pytest.mark.parametrize(("package", "script", "arguments"), RUNS)
def test_script_does_as_under_dash(package, script, arguments, tmp_path):
    if not (os.path.exists(script) and shutil.which("dash")):
        pytest.skip(f"needs the packages dash and {package}")
    (tmp_path / "a b.gz").write_bytes(gzip.compress(b"one\nIt's two\n"))
    (tmp_path / "plain").write_text("it's three\n")
    ours, theirs = (
        subprocess.run([*shell, script, *arguments], cwd=tmp_path, capture_output=True, timeout=120)
        for shell in (SHELL, ["dash"])
    )
    assert theirs.stdout or theirs.stderr
    assert (ours.returncode, ours.stdout, ours.stderr) == (theirs.returncode, theirs.stdout, theirs.stderr)
