"""The first call to an ssh host with no Esther, beside a plain login to the same sshd on loopback."""

import os
import shlex
import shutil
import statistics
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from measure import ESTHER, ROOT, report, seconds

from famke.admin import control

sys.path.append(os.path.join(ROOT, "tests"))
from support.bare_hosts import BareHosts

ROUNDS = 5
CALL = [ESTHER, "-c", 'on "web" hostName']


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        home = os.environ["ESTHER_HOME"] = os.path.join(folder, "caller")
        seconds([ESTHER, "-c", "0"], os.environ)
        with closing(BareHosts(Path(folder))) as hosts:
            web = hosts("web")

            def call_without(*folders: Path) -> float:
                """No kernel runs at either end, and so there is no connection."""
                control.stop(home)
                web.stop_kernel()
                for each in folders:
                    shutil.rmtree(each, ignore_errors=True)
                return seconds(CALL, os.environ)

            plain = [*shlex.split(os.environ["FAMKE_SSH"]), "web", "true"]
            bundles = Path(home, "cache/famke/bundles")
            rounds = [
                (seconds(plain, os.environ), call_without(web.cache, bundles), call_without(web.cache), call_without())
                for _ in range(ROUNDS)
            ]
            size = sum(each.stat().st_size for each in bundles.iterdir())
            on_host = sum(each.lstat().st_size for each in web.cache.rglob("*") if each.is_file())
    login, first, bundled, later = map(statistics.median, zip(*rounds, strict=True))
    cases = (
        ("First contact, with the bundle to build", first, 10),
        ("First contact, with the bundle built", bundled, 10),
        ("Contact with a host that has its copy", later, None),
    )
    met = [report(what, took / login, most, "logins", f"{took:.2f} s to {login:.2f} s") for what, took, most in cases]
    report("The bundle", size / 1e6, None, "MB", f"{on_host / 1e6:.1f} MB on the host")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
