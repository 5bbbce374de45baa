"""`push` through a real sshd on loopback, beside scp. Arguments choose among the measures; the default is all."""

import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from hosts import FAMKE, Shell, famke
from kernel import megabytes
from measure import ROOT, report, seconds

from famke.admin import control

sys.path.append(os.path.join(ROOT, "tests"))
from support import sshd

MEGABYTES, FILES, ROUNDS = 300, 5000, 3


def start_host(folder: Path, cleanup: ExitStack) -> Shell:
    """Return a shell that has called the host `far` once."""
    command, log = sshd.configure(folder, "far"), folder / "sshd.log"
    with open(folder / "sshd_config", "a") as config:
        config.write("Subsystem sftp internal-sftp\n")
    cleanup.enter_context(server := subprocess.Popen([*command, "-E", log]))
    cleanup.callback(server.kill)
    while not (log.exists() and "listening" in log.read_text()):
        time.sleep(0.05)
    os.environ["FAMKE_SSH"] = shlex.join(["ssh", "-F", str(folder / "ssh_config")])
    cleanup.callback(control.stop, str(folder / "far"))
    shell = Shell(str(folder), cleanup)
    famke(
        shell.home,
        "host",
        "add",
        "far",
        "ssh://far",
        "--command",
        shlex.join(["env", f"ESTHER_HOME={folder}/far", FAMKE]),
    )
    shell.seconds('on "far" (pure 0)')
    return shell


def beside_scp(shell: Shell, source: Path) -> tuple[float, float]:
    """Each copy is new. scp's time includes its login, and ours the start of `esther`."""
    scp, samples = ["scp", "-qr", "-F", f"{shell.folder}/ssh_config", str(source), f"far:{source}.copy"], []
    push = [shell.process.args[0], "-c", f'push "far" "{source}" "{source}.copy" |> length']
    for command in [scp, push] * ROUNDS:
        subprocess.run(["rm", "-rf", f"{source}.copy"], check=True)
        samples.append(seconds(command, os.environ | {"ESTHER_HOME": shell.home}))
        subprocess.run(["diff", "-r", source, f"{source}.copy"], check=True)
    return statistics.median(samples[1::2]), statistics.median(samples[::2])


def large(shell: Shell) -> bool:
    def look() -> None:
        [(near, _)], [(far, _)] = control.statuses(shell.home), control.statuses(f"{shell.folder}/far")
        for pid in shell.process.pid, near.pid, far.pid, *[each.pid for each in far.processes]:
            with suppress(OSError):
                sizes.append(megabytes(pid))

    with open(source := Path(shell.folder, "large"), "wb") as file:
        file.writelines(os.urandom(10**6) for _ in range(MEGABYTES))
    (ours, scp), sizes = beside_scp(shell, source), list[float]()
    shell.seconds(f'push "far" "{source}" "{source}.watched"', meanwhile=look)
    is_quick = report(f"push of {MEGABYTES} MB / scp", ours / scp, 1.5, "times", f"{ours:.2f} s against {scp:.2f} s")
    return report("The largest process during that push", max(sizes), 100, "MB") and is_quick


def tree(shell: Shell) -> bool:
    source = Path(shell.folder, "tree")
    for number in range(FILES):
        (source / str(number // 100)).mkdir(parents=True, exist_ok=True)
        (source / str(number // 100) / str(number)).write_bytes(os.urandom(2000))
    ours, scp = beside_scp(shell, source)
    again = shell.seconds(f'push "far" "{source}" "{source}.copy"')
    detail = f"{ours:.2f} s against {scp:.2f} s; {again:.2f} s when nothing differs"
    return report(f"push of {FILES:,} small files / scp -r", ours / scp, 1, "times", detail)


def main() -> int:
    measures = {measure.__name__: measure for measure in (large, tree)}
    if not measures.keys() >= set(sys.argv[1:]):
        sys.exit(f"The measures are {', '.join(measures)}")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        shell = start_host(Path(folder), cleanup)
        verdicts = [measures[name](shell) for name in sys.argv[1:] or measures]
    return not all(verdicts)


if __name__ == "__main__":
    sys.exit(main())
