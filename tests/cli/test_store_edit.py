"""`esther store edit` with a real editor, on a terminal. The transcripts have the rest."""

import os
import shutil

import pytest
from support.shells import ESTHER
from support.terminal import Terminal, ctrl

pytestmark = pytest.mark.skipif(not shutil.which("vim.tiny"), reason="needs the package vim-tiny")

ENVIRONMENT = {
    "VISUAL": "vim.tiny -n -u NONE -T vt100",
    "PATH": os.path.dirname(ESTHER) + os.pathsep + os.environ["PATH"],
}


def after(terminal, keys, sign):
    seen = len(terminal.received)
    terminal.send(keys)
    terminal.wait_until(lambda: sign.encode() in terminal.received[seen:], sign)


def test_the_prompt_runs_an_editor_and_sees_its_result(shell):
    shell("zebra = 1234; stripes = zebra + 1")
    with Terminal(env=ENVIRONMENT, columns=250) as terminal:
        terminal.enter("stripes")
        after(terminal, "esther store edit zebra\r", "zebra = 1234")
        after(terminal, ":s/1234/oops/\r:wq\r", "Edit it again? [Y/n]")
        after(terminal, "\r", "zebra = oops")
        after(terminal, ":s/oops/4320/\r:wq\r", "updated stripes")
        terminal.wait_for_prompt()
        terminal.send("stripes\r")
        terminal.wait_for("4321 :: Int")


def test_ctrl_c_belongs_to_the_editor(shell):
    shell("zebra = 1")
    editor = "sh -c 'trap \"echo zebra = 2 > $0; exit 0\" INT; echo waiting; while :; do sleep 0.1; done'"
    with Terminal("store", "edit", "zebra", env={"VISUAL": editor}, prompt=None) as terminal:
        terminal.wait_for("waiting")
        terminal.send(ctrl("c"))
        assert terminal.wait_for_exit() == 0
    assert shell("zebra") == "2 :: Int"
