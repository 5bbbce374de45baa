"""20 `ensureFile`s through a real sshd on loopback, beside pyinfra's `files.put` if `pyinfra` is on the PATH.

Each run starts its program and logs in anew. Esther has been sent to the host before, but no kernel is running.
The last measure is of a later call, which finds Esther's connection open.
There is no target: the login alone takes a tenth of pyinfra's time.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from measure import ESTHER, ROOT, report

from famke.admin import control

sys.path.append(os.path.join(ROOT, "tests"))
from support.bare_hosts import BareHosts

FILES, ROUNDS = 20, 3
LINE = f'on "web1" (mapM (\\n -> ensureFile (path $"conf/{{n}}") $"port={{n}}\\n") [1..{FILES}])'
DEPLOY = f"""from io import StringIO
from pyinfra.operations import files
for n in range(1, {FILES} + 1):
    files.put(src=StringIO(f"port={{n}}\\n"), dest=f"conf/{{n}}", create_remote_dir=False)
"""


def main() -> int:
    if not (pyinfra := shutil.which("pyinfra")):
        print("pyinfra is not on the PATH, so there is nothing to compare with")
        return 0
    with tempfile.TemporaryDirectory() as folder, closing(hosts := BareHosts(Path(folder))):
        os.environ.update(ESTHER_HOME=f"{folder}/store", HOME=folder)
        web = hosts("web1")
        web.server.kill()
        web.server.wait()
        with open(web.files / "sshd_config", "a") as config:
            config.write("Subsystem sftp /usr/lib/openssh/sftp-server\n")
        web.start()
        Path(folder, "deploy.py").write_text(DEPLOY)
        data = f"ssh_config_file={hosts.config}", "ssh_allow_agent=false", "ssh_look_for_keys=false"
        ours, theirs = (
            [ESTHER, "-c", LINE],
            [pyinfra, "-y", *[f"--data={each}" for each in data], "@ssh/web1", "deploy.py"],
        )
        made = web.folder / "conf"

        def seconds(command: list[str], *, is_fresh: bool, is_cold: bool = True) -> float:
            if is_fresh:
                shutil.rmtree(made, ignore_errors=True)
                made.mkdir()
            if is_cold:
                control.stop(os.environ["ESTHER_HOME"])
                web.stop_kernel()
            logins, started = web.logins(), time.perf_counter()
            done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            taken = time.perf_counter() - started
            assert done.returncode == 0, done.stderr
            assert (web.logins() > logins) == is_cold
            assert all((made / str(n)).read_text() == f"port={n}\n" for n in range(1, FILES + 1))
            return taken

        seconds(ours, is_fresh=True)
        peers = []
        for what, is_fresh in ("new", True), ("unchanged", False):
            samples = [[seconds(each, is_fresh=is_fresh) for each in (ours, theirs)] for _ in range(ROUNDS)]
            esther, peer = map(statistics.median, zip(*samples, strict=True))
            detail = f"{esther:.2f} s against {peer:.2f} s, each with its login"
            report(f"{FILES} {what} files ensured / pyinfra", esther / peer, None, "times", detail)
            peers.append(peer)
        seconds(ours, is_fresh=True)
        warm = statistics.median(seconds(ours, is_fresh=True, is_cold=False) for _ in range(ROUNDS))
        report(f"{FILES} new files, already connected / pyinfra", warm / peers[0], None, "times", f"{warm:.2f} s")
    return 0


if __name__ == "__main__":
    sys.exit(main())
