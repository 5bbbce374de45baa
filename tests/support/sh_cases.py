"""Reads the scripts in tests/posix/cases.

    #### a name
    the script, in which $SH is the shell that is being tested

Output and status must be dash's, and standard error must be empty just when dash's is. Where dash differs or lacks the
feature, a case says what is expected instead:

    #### a name
    the script
    ---- status 1, error: words that standard error must hold
    the output

Both parts of the `----` line may be left out, for status 0 and no error.
"""

import re
import signal
from pathlib import Path

import pytest

EXPECTATION = re.compile(r"^----(?: status (\d+))?(?:,? error: (.*))?\n", re.MULTILINE)


def cases():
    for file in sorted(Path(__file__).parents[1].glob("posix/cases/*.cases")):
        for case in re.split(r"^#### ", file.read_text(errors="surrogateescape"), flags=re.MULTILINE)[1:]:
            name, _, body = case.partition("\n")
            yield pytest.param(body.rstrip("\n") + "\n", id=f"{file.stem}: {name}")


def default_signals():
    for number in signal.SIGINT, signal.SIGQUIT, signal.SIGHUP, signal.SIGTSTP:
        signal.signal(number, signal.SIG_DFL)
