"""`esther sh`: loops beside bash, and beside dash starting, subshells and a `configure` that autoconf makes."""

import os
import resource
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import ESTHER, medians, report

OURS, DASH = [ESTHER, "sh"], ["dash"]
LOOPS = {
    "counting to 100,000": 'i=0; while [ "$i" -lt 100000 ]; do i=$((i + 1)); done; echo $i',
    "20,000 calls that trim and match": """
        base() { name=${1##*/}; case $name in *.[ch]) stem=${name%.*};; *) stem=$name;; esac; }
        i=0; while [ $i -lt 20000 ]; do base "src/lib/file$i.c"; i=$((i + 1)); done; echo $stem""",
    "50,000 sums of expanded numbers": """
        i=0 s=0; while [ $i -lt 50000 ]; do s=$(($s + $i * 2 % 7)); i=$(($i + 1)); done; echo $s""",
    "fib 20, with local variables": """
        fib() { local n=$1 a; if [ $n -lt 2 ]; then r=$n; return; fi; fib $((n-1)); a=$r; fib $((n-2)); r=$((a+r)); }
        fib 20; echo $r""",
    "reading 40,000 lines": """
        seq -f "line %g of text" 40000 > lines
        while read -r a b c; do case $b in *0) n=$((n + 1));; esac; done < lines; echo $n""",
    "writing 100,000 lines": 'for i in $(seq 50000); do echo "line $i"; printf "%s %d\\n" x $i; done',
    "36,000 characters, one by one": """
        for i in $(seq 1000); do
            s=abcdefghijklmnopqrstuvwxyz0123456789
            while [ -n "$s" ]; do c=${s%"${s#?}"} s=${s#?}; [ "$c" = e ] && n=$((n + 1)); done
        done; echo $n""",
    "15,000 lists of options": """
        for i in $(seq 15000); do
            set -- -a b -c d e f
            while [ $# -gt 0 ]; do case $1 in -a | -c) shift;; *) last=${1:-none};; esac; shift; done
        done; echo $last""",
}
SUBSHELLS = {
    "500 command substitutions": 'i=0; while [ $i -lt 500 ]; do x=$(echo "$i"); i=$((i + 1)); done',
    "500 pipelines of two programs": "i=0; while [ $i -lt 500 ]; do ls / | cat; i=$((i + 1)); done",
}
SOURCES = {
    "configure.ac": """
        AC_INIT([sample], [1.0])
        AC_CONFIG_HEADERS([config.h])
        AC_PROG_CC
        AC_PROG_CPP
        AC_PROG_AWK
        AC_PROG_SED
        AC_PROG_EGREP
        AC_PROG_LN_S
        AC_CHECK_HEADERS([fcntl.h limits.h sys/time.h no_such_header.h])
        AC_CHECK_FUNCS([memset strdup getcwd no_such_function])
        AC_CHECK_LIB([m], [cos])
        AC_CHECK_SIZEOF([long])
        AC_CHECK_MEMBERS([struct stat.st_blksize])
        AC_TYPE_SIZE_T
        AC_C_BIGENDIAN
        AC_ARG_ENABLE([debug], [AS_HELP_STRING([--enable-debug], [keep assertions])], [AC_DEFINE([DEBUG], [1], [On])])
        AC_CONFIG_FILES([Makefile])
        AC_OUTPUT""",
    "Makefile.in": "CC = @CC@\nCFLAGS = @CFLAGS@ @DEFS@\nLIBS = @LIBS@\nAWK = @AWK@\nprefix = @prefix@",
}
MADE = ("config.h", "Makefile")


def generate(folder: Path) -> None:
    for name, text in SOURCES.items():
        (folder / name).write_text("".join(f"{line.strip()}\n" for line in text.splitlines()))
    for program in "autoheader", "autoconf":
        subprocess.run([program], cwd=folder, check=True)


def configure(shell: list[str], folder: Path) -> tuple[float, list[bytes]]:
    """Return the time and the results. `CONFIG_SHELL` is a wrapper that notes which scripts the shell is asked for."""
    with tempfile.TemporaryDirectory(dir=folder) as name:
        build = Path(name)
        wrapper = build / "shell"
        wrapper.write_text(f'#!/bin/sh\necho "$1" >> asked\nexec {shlex.join(shell)} "$@"\n')
        wrapper.chmod(0o755)
        (build / "asked").touch()  # It stays empty if `configure` moves to a shell of its own choosing.
        environment = os.environ | {"CONFIG_SHELL": str(wrapper), "_as_can_reexec": "no"}
        command = [*shell, "../configure", "--enable-debug", "--prefix=/opt/a b"]
        started = time.perf_counter()
        output = subprocess.run(command, cwd=build, env=environment, capture_output=True, check=True)
        seconds = time.perf_counter() - started
        if (asked := (build / "asked").read_text().split()) != ["./config.status"]:
            sys.exit(f"configure should start only config.status anew, but started {asked}")
        return seconds, [output.stdout, output.stderr, *((build / made).read_bytes() for made in MADE)]


def beside_bash(what: str, script: str) -> bool:
    """Compare the least processor time of three whole runs each, which must all print the same."""
    seconds, outputs = [], set()
    with tempfile.TemporaryDirectory() as folder:
        for shell in [OURS, ["bash"]] * 3:
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            with open(Path(folder, "output"), "wb") as output:
                subprocess.run([*shell, "-c", script], cwd=folder, stdout=output, check=True)
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
            outputs.add(Path(folder, "output").read_bytes())
    if len(outputs) > 1:
        sys.exit(f"The output of {what} is not bash's.")
    ours, bash = min(seconds[::2]), min(seconds[1::2])
    return report(f"{what} / bash", ours / bash, 2, "times", f"{ours * 1e3:.0f} ms, {bash * 1e3:.0f} ms")


def compare(what: str, ours: float, theirs: float, target: float | None = None) -> bool:
    return report(f"{what} / dash", ours / theirs, target, "times", f"{ours * 1e3:.0f} ms, {theirs * 1e3:.0f} ms")


def main() -> int:
    if missing := [program for program in ("bash", "dash", "autoconf", "cc") if not shutil.which(program)]:
        sys.exit(f"This suite needs {', '.join(missing)}.")
    commands = [[*OURS, "-c", ":"], [sys.executable, "-c", "pass"], [*DASH, "-c", ":"]]
    ours, python, dash = medians(commands, os.environ, rounds=20)
    detail = f"{ours * 1e3:.0f} ms, {python * 1e3:.0f} ms; dash {dash * 1e3:.1f} ms"
    report("sh -c : / python -c pass", ours / python, None, "times", detail)
    are_met = [beside_bash(what, script) for what, script in LOOPS.items()]
    for what, script in SUBSHELLS.items():
        ours, dash = medians([[*OURS, "-c", script], [*DASH, "-c", script]], os.environ, rounds=3)
        compare(what, ours, dash)
    with tempfile.TemporaryDirectory() as folder:
        generate(Path(folder))
        runs = [configure(shell, Path(folder)) for _ in range(3) for shell in (OURS, DASH)]
    if any(results != runs[1][1] for _, results in runs):
        sys.exit("configure does not give the results that it gives under dash.")
    ours, dash = (statistics.median(seconds for seconds, _ in runs[first::2]) for first in (0, 1))
    return 0 if compare("configure", ours, dash, 4) and all(are_met) else 1


if __name__ == "__main__":
    sys.exit(main())
