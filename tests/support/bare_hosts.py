"""Hosts that have nothing but ssh: a real sshd on loopback for each, whose login has the system's programs only."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile

from famke.admin import control
from support import sshd
from support.processes import eventually

_PROGRAMS = "sh cat echo env false hostname id ls mkdir printf rm seq sleep sort touch tr true uname wc"
PYTHON = os.path.realpath(sys.executable)


class BareHost:
    """`folder` is the login's HOME and first directory, and `home` its store. `programs` is first on its PATH."""

    def __init__(self, name, root):
        self.name, self.folder, self.files = name, root / name, root / f"{name}-sshd"
        self.home, self.cache = self.folder / ".local/share/esther", self.folder / ".cache/esther"
        self.programs, self.log = self.files / "bin", self.files / "log"
        self.programs.mkdir(parents=True)
        self.folder.mkdir()
        (self.programs / f"python3.{sys.version_info.minor}").symlink_to(PYTHON)
        self._command = sshd.configure(self.files, name)
        with (self.files / "sshd_config").open("a") as config:
            config.write(f"ForceCommand exec /bin/sh {self.files}/login\n")
            config.write(f"SetEnv HOME={self.folder}\n")  # Or bash reads the user's .bashrc, which may take any time.
        self.sockets = tempfile.mkdtemp(prefix="famke-test-", dir="/tmp")
        self.login()
        self.start()

    def login(self, script="", shell="/bin/sh"):
        """Have each later login run some lines of sh, and then give its command to this shell."""
        env = {"HOME": self.folder, "PATH": f"{self.programs}:/usr/bin:/bin", "FAMKE_RUNTIME_DIR": self.sockets}
        env |= {"TMPDIR": self.sockets, "ESTHER_TEST_RUN": os.environ.get("ESTHER_TEST_RUN", "")}
        exported = shlex.join(f"{name}={value}" for name, value in env.items())
        (self.files / "login").write_text(
            f'export {exported}; cd\n{script}\nexec {shell} -c "${{SSH_ORIGINAL_COMMAND:-sh}}"\n'
        )

    def without_python(self):
        """Leave it the usual programs, but no Python."""
        for python in self.programs.glob("python*"):
            python.unlink()
        for name in _PROGRAMS.split():
            if path := shutil.which(name):
                (self.programs / name).symlink_to(path)
        self.login(f"PATH={self.programs}")

    def logins(self):
        return self.log.read_text().count("Accepted publickey")

    def start(self):
        self.log.write_text("")
        self.server = subprocess.Popen([*self._command, "-E", self.log], stdin=subprocess.DEVNULL)
        eventually(lambda: "listening" in self.log.read_text())

    def stop_kernel(self, home=None):
        saved = dict(os.environ)
        os.environ["FAMKE_RUNTIME_DIR"] = self.sockets
        try:
            control.stop(str(home or self.home))
        finally:
            os.environ.clear()
            os.environ.update(saved)

    def close(self):
        self.server.kill()
        self.server.wait()
        self.stop_kernel()
        shutil.rmtree(self.sockets)


class BareHosts:
    """Call it with a name to start a host. That is an alias in `config`, which FAMKE_SSH names."""

    def __init__(self, root):
        self.root, self.config, self.started = root, root / "ssh_config", []
        self.config.touch()
        os.environ["FAMKE_SSH"] = shlex.join(["ssh", "-F", str(self.config)])

    def __call__(self, name):
        self.started.append(host := BareHost(name, self.root))
        with self.config.open("a") as config:
            config.write((host.files / "ssh_config").read_text())
        return host

    def close(self):
        control.stop(os.environ["ESTHER_HOME"])
        for host in self.started:
            host.close()
