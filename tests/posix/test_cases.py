"""Runs the scripts in cases/*.cases, each in an empty folder, and compares with dash. See `support/sh_cases.py`."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from support.sh_cases import EXPECTATION, cases, default_signals


@pytest.fixture(scope="session")
def our_shell(tmp_path_factory):
    """`esther sh` as one word."""
    path = tmp_path_factory.mktemp("bin") / "sh"
    path.write_text(
        f"#!{sys.executable}\nimport sys\nfrom esther.main import main\nsys.argv.insert(1, 'sh')\nmain()\n",
    )
    path.chmod(0o755)
    return str(path)


def run(shell, script, folder):
    work = folder / "work"
    work.mkdir()
    (folder / "case").write_text(script, errors="surrogateescape")
    environment = {"PATH": "/usr/bin:/bin", "HOME": str(work), "LC_ALL": "C.UTF-8", "SH": shell}
    with subprocess.Popen(
        [shell, "../case"], cwd=work, env=environment, start_new_session=True, preexec_fn=default_signals,
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, errors="surrogateescape",
    ) as process:  # fmt: skip
        try:
            output, errors = process.communicate(timeout=60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    shutil.rmtree(work, ignore_errors=True)
    return output, process.returncode, errors


@pytest.mark.parametrize("case", list(cases()))
def test_case(case, our_shell, tmp_path):
    script, *stated = EXPECTATION.split(case)
    if not stated and not shutil.which("dash"):
        pytest.skip("needs the package dash")
    output, status, errors = run(our_shell, script, tmp_path)
    assert "Traceback" not in errors, errors
    if stated:
        wanted_status, complaint, wanted = stated
        assert (output, status) == (wanted, int(wanted_status or 0)), errors
        assert complaint in errors if complaint else not errors
    else:
        wanted, wanted_status, complaint = run(shutil.which("dash"), script, tmp_path)
        assert wanted or wanted_status, "the case shows nothing"
        assert (output, status, bool(errors)) == (wanted, wanted_status, bool(complaint)), (errors, complaint)
