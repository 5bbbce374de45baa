"""`ensureService` with a real systemd, run as a user's manager in namespaces of its own."""

import os
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.processes import eventually

SYSTEMD = "/lib/systemd/systemd"
UNSHARE = ["unshare", "--map-root-user", "--mount-proc", "--pid", "--net", "--cgroup", "--kill-child"]
SLEEPER = "[Unit]\nDefaultDependencies=no\n[Service]\nType=exec\nKillMode=process\nExecStart=/bin/sleep 1000\n"
INSTALLABLE = "[Install]\nWantedBy=idle.target\n"
UNITS = {
    "idle.target": "[Unit]\nDefaultDependencies=no\n",
    "web.service": SLEEPER + INSTALLABLE,
    "static.service": SLEEPER,
    "broken.service": SLEEPER.replace("/bin/sleep", "/nonexistent"),
    "masked.service": "",
}
# Plain files stand for its control groups, so that it cannot touch those of the machine. It must not be
# process 1, where it would take itself for the system's manager.
START = f"""set -e
mount -t tmpfs none /run; mkdir -p /run/systemd/system /run/own
mount -t tmpfs none /sys/fs/cgroup
for group in init.scope app.slice/web.service app.slice/static.service; do
    mkdir -p /sys/fs/cgroup/systemd/$group; touch /sys/fs/cgroup/systemd/$group/cgroup.procs
done
touch ready
{SYSTEMD} --user --unit=idle.target --log-target=null & wait
"""


@pytest.fixture
def systemd(shell, tmp_path):
    if not os.path.exists(SYSTEMD):
        pytest.skip("needs the package systemd")
    units, programs = tmp_path / "units", tmp_path / "bin"
    units.mkdir(parents=True)
    programs.mkdir()
    for name, text in UNITS.items():
        (units / name).write_text(text)
    (units / "www.service").symlink_to("web.service")
    own = ["env", "-i", "PATH=/usr/bin:/bin", f"HOME={tmp_path}", "XDG_RUNTIME_DIR=/run/own"]
    own.append(f"SYSTEMD_UNIT_PATH={tmp_path}/.config/systemd/user:{units}")
    with subprocess.Popen([*own, *UNSHARE, "sh", "-c", START], cwd=tmp_path) as outer:

        def systemctl(*arguments):
            return subprocess.run([programs / "systemctl", *arguments], capture_output=True, text=True).stdout.strip()

        try:
            eventually(lambda: (tmp_path / "ready").exists() or outer.poll() is not None)
            if outer.poll() is None:
                inner = int(Path(f"/proc/{outer.pid}/task/{outer.pid}/children").read_text() or 0)
                enter = f"{shutil.which('nsenter')} -t {inner} -U -m -p --preserve-credentials {' '.join(own)}"
                (programs / "systemctl").write_text(f'#!/bin/sh\nPATH=/usr/bin:/bin {enter} systemctl --user "$@"\n')
                (programs / "systemctl").chmod(0o755)
                eventually(lambda: outer.poll() is not None or systemctl("is-active", "idle.target") == "active")
            if outer.poll() is not None:
                pytest.skip("systemd cannot run in a namespace here")
            shell(f'managing action = withEnv [("PATH", "{programs}")] action')
            yield SimpleNamespace(
                units=units, state=lambda unit: (systemctl("is-active", unit), systemctl("is-enabled", unit))
            )
        finally:
            outer.kill()


def wanted(running, enabled, name):
    return f'ensureServiceWith {{running = {running}, enabled = {enabled}}} "{name}"'


def test_each_state_is_reached_once_and_a_dry_run_only_looks(shell, systemd):
    for running, enabled in (True, True), (True, False), (False, True), (False, False):
        steps = f"managing (sequence [{wanted(running, enabled, 'www')}, {wanted(running, enabled, 'web.service')}])"
        before = systemd.state("web")
        dry = shell.run(f"dryRun ({steps})")
        assert " web.service (skipped" in dry.err
        assert systemd.state("web") == before
        assert shell.run(steps) == (dry.out, "", 0) == ("[True,False] :: [Bool]\n", "", 0)
        assert systemd.state("web") == ("active" if running else "inactive", "enabled" if enabled else "disabled")
    assert shell('managing (mapM ensureService ["static", "static"])') == "[True,False] :: [Bool]"


def test_units_that_cannot_run(shell, systemd):
    for name, cause in (
        ("typo", "no such unit"),
        ("masked", "it is masked"),
        ("broken", "Job for broken.service failed"),
    ):
        assert cause in shell.run(f'managing (ensureService "{name}")').err
        assert shell(f"managing ({wanted(False, False, name)})") == "False :: Bool"
    assert "no such unit" in shell.run('dryRun (managing (ensureService "typo"))').err
    assert "presumed" in shell.run('dryRun ($(id) >>| managing (ensureService "new"))').err
    (systemd.units / "broken.service").write_text(SLEEPER)
    assert "daemon-reload" in shell.run('dryRun (managing (ensureService "broken"))').err
