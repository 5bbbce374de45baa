"""What rights and the record add to a warm `on`, in the processor time of both machines' processes.

The peer is a host that gives the key all rights, and whose kernel has been made to record nothing.
"""

import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from hosts import Shell, node
from measure import report

from famke.admin import control
from famke.config import log_files

ROUNDS, CALLS = 15, 40
_UNRECORDED = "from famke import cli; from famke.kernel.log import Log; Log.begin = lambda *_: None; cli.main()"


def processor_seconds(pid: int) -> float:
    """Count a process, the children that it has reaped, and the others."""
    try:
        ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(processor_seconds(int(child)) for child in children)


def compare(shell: Shell, what: str, action: str) -> bool:
    def used(name: str) -> float:
        homes = shell.home, os.path.join(shell.folder, name)
        pids = {shell.process.pid, *(status.pid for home in homes for status, _ in control.statuses(home))}
        before = sum(map(processor_seconds, pids))
        shell.seconds(f'mapM (\\n -> on "{name}" ({action})) [1..{CALLS}]')
        return sum(map(processor_seconds, pids)) - before

    _warming, *rounds = [(used("limited"), used("plain")) for _ in range(ROUNDS + 1)]
    ours, base = [sum(column) / ROUNDS / CALLS for column in zip(*rounds, strict=True)]
    detail = f"{ours * 1e3:.1f} ms against {base * 1e3:.1f} ms of processor time"
    return report(f"{what} with rights and the record / without", ours / base, 1.1, "times", detail)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        shell, limited, shared = Shell(folder, cleanup), os.path.join(folder, "limited"), Path(folder, "shared")
        shared.mkdir()
        (shared / "status").write_text("up\n")
        rights = "--allow", f"write={shared}", "--allow", "run=env"
        cleanup.enter_context(node(shell.home, limited, "limited", rights=rights))
        plain = os.path.join(folder, "plain")
        cleanup.enter_context(node(shell.home, plain, "plain", program=[sys.executable, "-c", _UNRECORDED]))
        actions = {
            "A warm `on`": "pure n",
            "Reading a file": f'readFile "{shared}/status"',
            "Running a program": "$(env true)",
        }
        verdicts = [compare(shell, what, action) for what, action in actions.items()]
        assert any(log_files.Reader(limited).read()) and not any(log_files.Reader(plain).read())
    return not all(verdicts)


if __name__ == "__main__":
    sys.exit(main())
