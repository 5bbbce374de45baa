"""The native tier in a real process: its cache, signals, small stacks, and machines that cannot have it."""

import signal
import subprocess
import sys

import pytest
from support.shells import ESTHER, command

SUM, TOTAL = "sum [i rem 7 \\\\ i <- [1..7000]]", "21000 :: Int\n"
ENDLESS = "let go n = if (n < 0) n (go (n bitxor 1)) in go 0"
DEEP = "let depth n = if (n == 0) 0 (1 + depth (n - 1)) in depth 300000"
EAGER = """
import os, sys
from esther.compiler.codegen import linker
from esther.compiler.native import tier
linker.TURNS_UNTIL_WARM, tier.SECONDS_UNTIL_HOT = 100, 0
settle = tier._Function.settle
def announced(self, *counts):
    if self.call:
        tier._Function.settle = settle
        os.write(2, b"native\\n")
    settle(self, *counts)
tier._Function.settle = announced
"""
"""Makes code native at once, and says so after its first call."""


def eagerly(*arguments, first=""):
    return [sys.executable, "-c", f"{EAGER}\n{first}\nfrom esther.main import main\nmain()", *arguments]


def cached(home):
    return sorted((home / "cache").glob("native-*"))


def test_the_cache_spares_compiling_and_damage_is_mended(home):
    without_compiler = "sys.modules['llvmlite.binding'] = None"
    assert command(eagerly("--dry-run", "-c", SUM)) == (TOTAL, "native\n", 0) and not cached(home)
    assert command(eagerly("-c", SUM, first=without_compiler)) == (TOTAL, "", 0)
    assert command(eagerly("-c", SUM)) == (TOTAL, "native\n", 0)
    assert command(eagerly("-c", SUM, first=without_compiler)) == (TOTAL, "native\n", 0)
    (file,) = cached(home)
    whole = file.read_bytes()
    file.chmod(0o600)
    file.write_bytes(whole[:8] + bytes(len(whole) - 8))
    assert command(eagerly("-c", SUM)) == (TOTAL, "native\n", 0) and file.read_bytes() == whole


def test_without_llvmlite_all_runs_in_python(home):
    assert command(eagerly("-c", SUM, first="sys.modules['llvmlite'] = None")) == (TOTAL, "", 0) and not cached(home)


def test_where_executable_memory_is_forbidden_all_runs_in_python(home):
    forbid = "import ctypes\nif ctypes.CDLL(None).prctl(65, *map(ctypes.c_ulong, (1, 0, 0, 0))): sys.exit(77)"
    if (outcome := command(eagerly("-c", SUM, first=forbid))).status == 77:
        pytest.skip("this kernel has no PR_SET_MDWE")
    assert outcome == (TOTAL, "", 0)


def test_cold_code_loads_nothing_of_the_tier(home):
    outcome = command([sys.executable, "-X", "importtime", ESTHER, "-c", SUM])
    assert outcome.out == TOTAL and "codegen.counters" in outcome.err
    assert not [word for word in ("compiler.native", "llvmlite", "ctypes") if word in outcome.err]


@pytest.mark.parametrize("limit", ["256", "1024", "$(ulimit -Hs)"])
def test_a_deep_recursion_leaves_before_the_stack_ends(home, limit):
    outcome = command(["sh", "-c", f'ulimit -s {limit} && exec "$@"', "sh", *eagerly("-c", DEEP)])
    assert outcome == ("300000 :: Int\n", "native\n", 0)


def test_the_stack_may_be_limited_later(home):
    shrink = """
import resource
from esther.system import machine_code
load = machine_code.Runner.load
machine_code.Runner.load = lambda *given: resource.setrlimit(resource.RLIMIT_STACK, (1 << 18, 1 << 18)) or load(*given)
"""
    assert command(eagerly("-c", DEEP, first=shrink)) == ("300000 :: Int\n", "native\n", 0)


def test_a_thread_has_a_stack_of_its_own(home):
    program = f"""{EAGER}
import esther, threading
threading.stack_size(1 << 19)
print(esther.evaluate({DEEP!r}), flush=True)
threading.Thread(target=lambda: print(esther.evaluate({DEEP + "+ 1"!r}))).start()
"""
    assert command([sys.executable, "-c", program]) == ("300000\n300001\n", "native\n", 0)


ON_POLL = """
from esther.system import machine_code
def poll():
    if not hasattr(poll, "has_spoken"):
        poll.has_spoken = os.write(1, b"polled\\n")
machine_code._poll = poll
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_native_loop(home, number):
    with subprocess.Popen(eagerly("-c", ENDLESS, first=ON_POLL), stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"polled\n"
            process.send_signal(number)
            assert process.wait(60) in (-number, 128 + number)
        finally:
            process.kill()


def test_a_timeout_ends_a_native_loop(shells, runs):
    native = shells[2]
    native("go :: Int Int -> Int\ngo end n = if (n == end) n (go end (n + 1))")
    assert native("go 9 0") == "9 :: Int" and runs["returned"]
    assert "Timed out" in native("try (timeout 0.1 (evaluate (go -1 0)))")
    assert native("go 99 0") == "99 :: Int"
