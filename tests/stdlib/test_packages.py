"""`ensurePackage` with the real apt and dnf, on packages that are built here and installed below a private root."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

PACKAGES = {"base": {}, "app": {"needs": "base"}, "mta": {"provides": "mailer"}, "rival": {"conflicts": "base"}}


def run(*arguments, **options):
    return subprocess.run(arguments, check=True, capture_output=True, **options).stdout


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def wrap(folder, program, *before):
    """Put a program in the folder that is the test's whole PATH. The real one gets the usual PATH."""
    write(folder / program, f'#!/bin/sh\nPATH=/usr/sbin:/usr/bin:/sbin:/bin exec {shlex.join(map(str, before))} "$@"\n')
    (folder / program).chmod(0o755)


class Apt:
    def __init__(self, top):
        if not all(map(shutil.which, ["apt-get", "dpkg-scanpackages"])):
            pytest.skip("needs the packages apt and dpkg-dev")
        self.top, self.root, self.repository, self.programs = top, top / "root", top / "repository", top / "bin"
        for folder in "etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt", "var/cache/apt", "var/log/apt":
            (self.root / folder).mkdir(parents=True)
        self.repository.mkdir()
        write(self.root / "var/lib/dpkg/status", "")
        write(self.root / "etc/apt/sources.list", f"deb [trusted=yes] file:{self.repository} ./\n")
        options = [f"--root={self.root}", f"--log={top}/dpkg.log", "--force-not-root"]
        listed = "".join(f'"{option}";' for option in options)
        write(top / "apt.conf", f'Dir "{self.root}"; APT::Sandbox::User "root"; DPkg::Options {{{listed}}};\n')
        for program in "apt-get", "apt-cache":
            wrap(self.programs, program, "env", f"APT_CONFIG={top}/apt.conf", program)
        wrap(self.programs, "dpkg-query", "dpkg-query", f"--admindir={self.root}/var/lib/dpkg")

    def build(self, name, version=1, needs="", provides="", conflicts=""):
        tree = self.top / f"{name}-{version}"
        fields = {"Package": name, "Version": version, "Architecture": "all", "Maintainer": "-", "Description": "-"}
        fields |= {"Depends": needs, "Provides": provides, "Conflicts": conflicts}
        write(tree / "DEBIAN/control", "".join(f"{key}: {value}\n" for key, value in fields.items() if value))
        write(tree / "DEBIAN/conffiles", f"/etc/{name}.conf\n")
        write(tree / f"etc/{name}.conf", f"{version}\n")
        write(tree / "opt" / name, f"{version}\n")
        run("dpkg-deb", "-Znone", "--build", tree, self.repository)

    def publish(self):
        (self.repository / "Packages").write_bytes(run("dpkg-scanpackages", ".", cwd=self.repository))


class Dnf:
    def __init__(self, top):
        if not all(map(shutil.which, ["dnf", "rpmbuild", "createrepo_c"])):
            pytest.skip("needs the packages dnf, rpm and createrepo-c")
        if subprocess.run(["unshare", "-r", "true"], capture_output=True).returncode:
            pytest.skip("dnf wants to be root, in a user namespace")
        self.top, self.root, self.repository, self.programs = top, top / "root", top / "repository", top / "bin"
        write(top / "dnf.conf", f"[main]\nplugins=0\nreposdir=\n[test]\nbaseurl=file://{self.repository}\ngpgcheck=0\n")
        private = ["env", f"HOME={top}", "unshare", "-r"]
        wrap(self.programs, "dnf", *private, "dnf", f"-c{top}/dnf.conf", f"--installroot={self.root}", "--releasever=1")
        wrap(self.programs, "rpm", *private, "rpm", f"--root={self.root}")
        run(self.programs / "rpm", "--initdb")

    def build(self, name, version=1, needs="", provides="", conflicts=""):
        fields = {"Name": name, "Version": version, "Release": 1, "BuildArch": "noarch", "Summary": "-", "License": "-"}
        fields |= {"Requires": needs, "Provides": provides, "Conflicts": conflicts}
        header = "".join(f"{key}: {value}\n" for key, value in fields.items() if value)
        install = f"mkdir -p %buildroot/opt; echo {version} > %buildroot/opt/{name}"
        write(spec := self.top / "spec", f"{header}%description\n%install\n{install}\n%files\n/opt/{name}\n")
        settings = [f"_topdir {self.top}/build", f"_rpmdir {self.repository}", "__os_install_post %nil"]
        run("rpmbuild", "-bb", spec, *[f"--define={each}" for each in settings], env=os.environ | {"HOME": self.top})

    def publish(self):
        run("createrepo_c", self.repository)


@pytest.fixture
def manager(request, shell, tmp_path):
    made = request.param(tmp_path / "manager")
    for name, relations in PACKAGES.items():
        made.build(name, **relations)
    made.publish()
    shell(f'managing action = withEnv [("PATH", "{made.programs}")] action')
    return made


def installed(manager):
    return sorted(path.name for path in manager.root.glob("opt/*"))


def snapshot(top):
    """SQLite, which holds rpm's database, touches two files of its own when it only reads."""
    paths = [path for path in Path(top).rglob("*") if path.is_file() and not path.name.endswith(("-shm", "-wal"))]
    return {path: path.stat().st_mtime_ns for path in paths}


@pytest.mark.parametrize("manager", [Apt, Dnf], indirect=True)
def test_installing_and_removing(shell, manager):
    steps = 'sequence [ensurePackage ["app", "mailer"], ensurePackage "app", ensureNoPackage "rival"]'
    before = snapshot(manager.root)
    dry = shell.run(f"dryRun (managing ({steps}))")
    assert "install" in dry.err
    assert snapshot(manager.root) == before
    assert shell.run(f"managing ({steps})") == (dry.out, "", 0) == ("[True,False,False] :: [Bool]\n", "", 0)
    assert installed(manager) == ["app", "base", "mta"]

    before = snapshot(manager.root)
    assert shell.run(f"dryRun (managing ({steps}))") == ("[False,False,False] :: [Bool]\n", "", 0)
    removal = 'mapM ensureNoPackage ["app", "app", "base"]'
    assert shell(f"dryRun (managing ({removal}))") == "[True,False,True] :: [Bool]"
    assert snapshot(manager.root) == before

    assert "that would also remove app\n" in shell.run('managing (ensureNoPackage "base")').err
    assert re.search("(?s)Cannot install rival.*base", shell.run('managing (ensurePackage "rival")').err)
    assert "Cannot install a.p" in shell.run('managing (ensurePackage ["base", "a.p"])').err
    assert installed(manager) == ["app", "base", "mta"]
    assert shell(f"managing ({removal})") == "[True,False,True] :: [Bool]"
    assert installed(manager) == ["mta"]

    manager.build("mailer2")
    manager.publish()
    assert shell('managing (ensurePackage "mailer2")') == "True :: Bool"


@pytest.mark.parametrize("manager", [Apt], indirect=True)
def test_a_removed_package_comes_back_from_stale_lists_and_keeps_its_settings(shell, manager):
    shell('managing (ensurePackage "base" >>| ensureNoPackage "base")')
    (manager.root / "etc/base.conf").write_text("mine")
    (manager.repository / "base_1_all.deb").unlink()
    manager.build("base", 2)
    manager.publish()
    assert shell('managing (sequence [ensureNoPackage "base", ensurePackage "base:all"])') == "[False,True] :: [Bool]"
    assert [(manager.root / name).read_text() for name in ("opt/base", "etc/base.conf")] == ["2\n", "mine"]


@pytest.mark.parametrize("manager", [Apt], indirect=True)
def test_a_provider_does_not_stand_for_a_real_package(shell, manager):
    manager.build("mailer")
    manager.publish()
    assert shell('managing (mapM ensurePackage ["mta", "mailer", "mailer"])') == "[True,True,False] :: [Bool]"
    assert "reported success, but" in shell.run('managing (ensurePackage "base+")').err


@pytest.mark.parametrize("manager", [Apt], indirect=True)
def test_without_the_right_to_install_the_message_says_how_to_get_it(shell, manager):
    shell('managing (ensurePackage "base")')
    (manager.root / "var/lib/dpkg/lock-frontend").chmod(0)
    drop = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    wrap(manager.programs, "apt-get", *drop, "env", f"APT_CONFIG={manager.top}/apt.conf", "apt-get")
    assert shell('managing (ensurePackage "base")') == "False :: Bool"
    assert 'this needs root: `asUser "root"' in shell.run('managing (ensurePackage "app")').err
