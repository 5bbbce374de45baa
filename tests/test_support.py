"""The tests' own tools, where a fault would let one test affect another."""

import os
import signal
import sys
from pathlib import Path

import pytest
from support.fuzzing import OverCap, capped, fuzz, mutated
from support.shells import command
from support.stores import Stores


@pytest.mark.parametrize(
    "change",
    [
        lambda store: (store / "objects" / "one").write_text("other"),
        lambda store: (store / "objects" / "one").unlink(),
        lambda store: (store / "objects").chmod(0o700),
        lambda store: ((store / "new").mkdir(), (store / "new" / "link").symlink_to(store / "objects")),
    ],
)
def test_a_lent_store_shows_nothing_of_the_last_test(tmp_path, change):
    def contents(store):
        paths = store.rglob("*")
        return {path.relative_to(store): (path.stat().st_mode, path.is_file() and path.read_text()) for path in paths}

    template = tmp_path / "template"
    (template / "objects").mkdir(parents=True)
    (template / "objects").chmod(0o755)
    (template / "objects" / "one").write_text("one")
    stores = Stores(template)
    with stores.lend(tmp_path / "first"):
        change(tmp_path / "first")
    with stores.lend(tmp_path / "second"):
        assert contents(tmp_path / "second") == contents(template)


def test_a_run_fails_if_it_leaves_a_process_or_lacks_a_program(tmp_path):
    (tmp_path / "test_careless.py").write_text(
        "import pathlib, subprocess, pytest, support.audit\n"
        "support.audit.PATIENCE_SECONDS = 0\n"
        "def test_skip(): pytest.skip('needs the package none')\n"
        "def test_leave(): pathlib.Path('pid').write_text(str(subprocess.Popen(['sleep', '60']).pid))\n"
    )

    def run(*options):
        arguments = [sys.executable, "-m", "pytest", "-p", "support.audit", "--basetemp=base", *options]
        return command(arguments, cwd=tmp_path, env={"PYTHONPATH": str(Path(__file__).parent)})

    careless = run("--all-installed")
    os.kill(left := int((tmp_path / "pid").read_text()), signal.SIGKILL)
    assert careless.status == 1
    assert f"left behind: process {left}, sleep 60" in careless.out
    assert "FAILED test_careless.py::test_skip: Skipped: needs the package none" in careless.out
    assert run("-k", "skip").status == 0


def test_the_quick_tests_exist_and_cover_every_folder():
    root = Path(__file__).parents[1]
    listed = [line for line in (root / "tests" / "quick.txt").read_text().splitlines() if not line.startswith("#")]
    for entry in listed:
        file, _, test = entry.partition("[")[0].partition("::")
        assert f"def {test or 'test_'}" in (root / file).read_text(), entry
    folders = {path.relative_to(root).parts[1] for path in root.glob("tests/*/**/test_*.py")}
    assert {entry.split("/")[1] for entry in listed} >= folders


@pytest.mark.parametrize(
    ("cap", "work"),
    [
        ({"calls": 100}, lambda: [abs(n) for n in range(200)]),
        ({"memory": 1 << 20}, lambda: bytes(2 << 20)),
        ({"cpu_seconds": 0.01}, lambda: [None for _ in iter(int, 1) if False]),
    ],
)
def test_each_cap_of_a_fuzzer_is_enforced(cap, work):
    with pytest.raises(OverCap), capped(**cap):
        work()


def test_a_fuzzer_tells_a_refusal_from_a_fault(monkeypatch):
    def run(refusals):
        return fuzz("ASCII", 50, lambda chance: mutated(chance, b"text"), lambda b: b.decode("ascii") and "", refusals)

    monkeypatch.delenv("ESTHER_TEST_SEEDS", raising=False)
    assert set(run(UnicodeError)) == {"accepted", "refused"}
    with pytest.raises(ExceptionGroup) as caught:
        run(KeyError)
    assert "ESTHER_TEST_SEEDS=" in caught.value.exceptions[0].__notes__[0]
