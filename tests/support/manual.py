"""The README and the docs as tests. The words after a block's opening fence say what becomes of it.

    esther          A transcript; see `transcript.py`
    screen          Typed at a real terminal, where `1:/srv> ` is the prompt. `screen typing` stops short of Enter
    console         Commands of bash on one or more machines; see `Machines`
    pycon           A session of Python
    ANY test_NAME   The test of that name runs it, and gets it from `block_for`
    ANY diagram     A picture
    ANY format      A grammar, a synopsis, or a template for the reader to fill in

The blocks of a page run in order, on one store and in one folder.
"""

import doctest
import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from famke.admin import control
from support import transcript
from support.shells import BIN, command
from support.terminal import Terminal

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/**/*.md"))]
RUN = {("esther",), ("screen",), ("screen", "typing"), ("console",), ("pycon",)}
FENCED = re.compile(r"^( *)(`{3,}|~{3,})([^`\n]*)\n(.*?)^\1\2$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    words: tuple
    text: str
    line: int

    @property
    def mark(self):
        return self.words[1] if len(self.words) == 2 else ""


def blocks(page):
    return [
        Block(tuple(found[3].split()), found[4], page.count("\n", 0, found.start()) + 1)
        for found in FENCED.finditer(page)
    ]


def prose(page):
    """Return a page without its blocks, and with its lines where they were."""
    return FENCED.sub(lambda found: "\n" * found[0].count("\n"), page)


def block_for(test):
    (text,) = [block.text for page in PAGES for block in blocks(page.read_text()) if block.mark == test]
    return text


def run(page, update=None):
    """Run a page's blocks. `update` gets each transcript, and the same with its real output."""
    with closing(transcript.Player()) as player, closing(Machines()) as machines:
        python = {"__name__": "__main__"}
        for block in blocks(page):
            match block.words:
                case ("esther",):
                    transcript.play(player, block.text, update and partial(update, block.text))
                case ("screen",) | ("screen", "typing"):
                    _type(block.text, is_entered=not block.mark)
                case ("console",):
                    machines.run(block.text)
                case ("pycon",):
                    session = doctest.DocTestParser().get_doctest(block.text, python, "the page", None, block.line)
                    failed, attempted = doctest.DocTestRunner().run(session, clear_globs=False)
                    assert failed == 0 < attempted
                    python = session.globs


def _type(text, is_entered):
    """The terminal is one column wider than the screen that is shown."""
    prompt = re.compile(r"\d+:/srv> ")
    assert prompt.match(text), "a screen starts with a prompt"
    typed = [prompt.sub("", line) for line in text.splitlines() if prompt.match(line)]
    width = max(map(len, text.splitlines())) + 1
    (startup := Path(os.environ["ESTHER_HOME"], ".startup.est")).write_text('shellPrompt s = $"{s.line}:/srv> "\n')
    with Terminal(columns=width, env={"TZ": "UTC", "ESTHER_STARTUP": str(startup)}) as terminal:
        if is_entered:
            for line in typed:
                terminal.enter(line)
            assert terminal.text() == f"{text}{len(typed) + 1}:/srv>", f"the screen:\n{terminal.text()}"
        else:
            terminal.send(typed[0])
            terminal.wait_for(text.rstrip())


class Machines:
    """Runs lines such as `web1$ famke key`. Each name has a store of its own; `laptop`, or none, has the page's.

    Every address becomes a free port of loopback. An output such as `WEB1-KEY` stands for what was really printed,
    in later lines too. Times and process numbers may differ. A command that ends in `&` runs until the page ends.
    """

    COMMAND = re.compile(r"^(\w*)\$ +(.*)\n((?:(?!\w*\$ ).*\n)*)", re.MULTILINE)
    VARYING = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d|[\d.]+ ms\b|(?<=kernel )\d+")
    ADDRESS = re.compile(r"(\b[\d.]{7,}:|--port )([1-9]\d{3})\b")

    def __init__(self):
        self.real, self.ports, self.endings = {}, {}, ExitStack()
        self.homes = dict.fromkeys(["", "laptop"], os.environ["ESTHER_HOME"])

    def close(self):
        self.endings.close()

    def run(self, text):
        assert self.COMMAND.match(text), "a console starts with a command"
        for machine, line, shown in self.COMMAND.findall(text):
            line, environment = self._made_real(line), {"ESTHER_HOME": self._home(machine)}
            if line.endswith(" &"):
                output = self._start(line.removesuffix(" &"), environment)
                printed = "".join(output.readline() for _ in shown.splitlines())
            else:
                printed, errors, status = command(["bash", "-c", line], env=environment)
                assert (errors, status) == ("", 0), line
            if re.fullmatch(r"[A-Z\d]+-[A-Z]+\n", shown):
                self.real[shown.strip()] = printed.strip()
            assert self.VARYING.sub("", printed) == self.VARYING.sub("", self._made_real(shown)), line

    def _home(self, machine):
        if machine not in self.homes:
            self.homes[machine] = f"{self.homes['']}-{machine}"
            self.endings.callback(control.stop, self.homes[machine])
        return self.homes[machine]

    def _made_real(self, text):
        for name, value in self.real.items():
            text = text.replace(name, value)
        return self.ADDRESS.sub(self._loopback, text)

    def _loopback(self, address):
        if address[2] not in self.ports:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                self.ports[address[2]] = probe.getsockname()[1]
        return f"{'--port ' if address[1] == '--port ' else '127.0.0.1:'}{self.ports[address[2]]}"

    def _start(self, line, environment):
        environment = {**os.environ, **environment, "PATH": BIN + os.pathsep + os.environ["PATH"]}
        process = subprocess.Popen(
            ["bash", "-c", line],
            env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, start_new_session=True,
        )  # fmt: skip
        self.endings.enter_context(process)
        self.endings.callback(_kill_group, process.pid)
        return process.stdout


def _kill_group(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)
