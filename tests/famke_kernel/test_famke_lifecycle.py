"""When a kernel starts, which one a caller gets, and when it leaves."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from famke_test_site import PATIENCE, RUNNER, Site, all_end

from famke import control
from famke.client import Client, FamkeError


def call(home: Path, runner: str, request: bytes = b"") -> bytes:
    return Client(str(home), runner).run("localhost", request, cwd="/", env={}, output=print)


def test_the_package_and_its_errors_import_without_zeromq() -> None:
    source = "import sys, famke, famke.errors; print('zmq' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", source]) == b"False\n"


def test_shells_that_start_together_share_one_detached_kernel(site: Site) -> None:
    callers = [site.start_caller("result = b'%d' % os.getppid()") for _ in range(5)]
    # These return only because the kernel holds none of the callers' pipes.
    answers = {caller.communicate(timeout=PATIENCE) for caller in callers}
    assert answers == {(b"%d" % site.warm_parent_pid(), b"")}
    kernel = site.kernel_pid()
    assert os.getsid(kernel) != os.getsid(0)
    assert os.readlink(f"/proc/{kernel}/cwd") == "/"


def test_a_copied_home_has_its_own_kernel_and_a_linked_one_does_not(site: Site, tmp_path: Path) -> None:
    request = b"result = b'%d' % os.getppid()"
    original = call(site.home, RUNNER, request)
    (tmp_path / "link").symlink_to(site.home)
    assert call(tmp_path / "link", RUNNER, request) == original

    copy = shutil.copytree(site.home, tmp_path / ("long" * 50) / "copy")
    copy.chmod(0o500)
    try:
        assert call(copy, RUNNER, request) != original
    finally:
        control.stop(str(copy))
    assert list(copy.iterdir()) == list(site.home.iterdir()) == []


def test_an_idle_kernel_leaves_nothing_behind(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_IDLE_SECONDS", "0.1")
    warm_parent = site.warm_parent_pid()
    assert all_end(warm_parent)
    assert list(site.sockets.iterdir()) == []
    assert site.warm_parent_pid() != warm_parent


def test_a_kernel_leaves_when_its_home_is_gone(site: Site) -> None:
    warm_parent, kernel = site.warm_parent_pid(), site.kernel_pid()
    site.home.rmdir()
    assert all_end(warm_parent, kernel)
    with pytest.raises(FamkeError, match="is not a folder"):
        site.run("")


def test_a_kernel_that_loses_its_socket_finishes_its_work_beside_a_successor(site: Site) -> None:
    outcome, (process, _) = site.linger()
    old = site.kernel_pid()
    next(site.sockets.glob("*.sock")).unlink()
    site.run("")
    new = site.kernel_pid()
    assert new != old
    os.kill(process, 15)
    with pytest.raises(FamkeError, match="SIGTERM"):
        outcome.result(PATIENCE)
    assert all_end(old)
    assert site.kernel_pid() == new


def test_an_upgrade_gets_a_new_kernel(site: Site, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.syspath_prepend(tmp_path)
    for version in (b"old", b"newer"):
        (tmp_path / "upgraded.py").write_text(f"def run(request, home): return {version!r}")
        assert call(site.home, "upgraded:run") == version
    kernels = [echo.kernel_pid for echo in control.ping(str(site.home))]
    assert len(kernels) == 2
    control.stop(str(site.home))
    assert all_end(*kernels)


def test_a_runner_that_cannot_load_is_named(site: Site, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "raising.py").write_text("1 / 0")
    (tmp_path / "dying.py").write_text("import os; os._exit(1)")
    monkeypatch.syspath_prepend(tmp_path)
    causes = {
        "no colon": "named as module:function",
        "absent_module:run": "no module named 'absent_module'",
        "raising:run": "cannot load the runner raising:run: ZeroDivisionError",
        "dying:run": "died while it loaded the runner",
    }
    for runner, cause in causes.items():
        with pytest.raises(FamkeError, match=cause):
            call(site.home, runner)
    assert list(site.sockets.iterdir()) == []


def test_the_socket_folder_is_private(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    folder = site.sockets / "made"
    monkeypatch.setenv("FAMKE_RUNTIME_DIR", str(folder))
    site.run("")
    control.stop(str(site.home))
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o755)
    with pytest.raises(FamkeError, match="mode 0700"):
        site.run("")


def test_bad_settings_are_named(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_IDLE_SECONDS", "soon")
    with pytest.raises(FamkeError, match=r"FAMKE_IDLE_SECONDS must be a number of seconds.*'soon'"):
        site.run("")
    monkeypatch.setenv("FAMKE_RUNTIME_DIR", str(site.sockets / ("long" * 30)))
    with pytest.raises(FamkeError, match="too long to hold a socket"):
        site.run("")
