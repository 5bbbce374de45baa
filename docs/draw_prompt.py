"""Makes the README's picture, by typing at the real prompt with two real ssh hosts on loopback.

Run it from the checkout: PYTHONPATH=tests .venv/bin/python docs/draw_prompt.py
"""

import io
import os
import re
import tempfile
from contextlib import closing
from itertools import groupby
from pathlib import Path

from pyte.screens import Char, Screen
from rich.console import Console
from rich.style import Style
from rich.terminal_theme import DIMMED_MONOKAI
from rich.text import Text
from support.bare_hosts import BareHosts
from support.terminal import TAB, Terminal

HITS = "url,status,ms\n/,200,12\n/pay,502,950\n/pay,200,310\n/cart,500,40\n/pay,503,870\n"
LOGS = {"web1": "ok\nERROR disk\nok\nERROR disk\n", "web2": "ok\nok\n"}
PROMPT = r'shellPrompt s = $"\e[1m{s.line}>\e[0m "'  # The default would show the temporary folder.
ENTERED = [
    r'open "hits.csv" |> filter (\r -> r.status >= 500) |> countBy .url',
    "errors file = $(grep ERROR {file}) |> length",
    'onAll ["web1", "web2"] (errors "app.log")',
]
COMPLETED = 'open "hits.csv" |> sortOn .'

# rich's own template loads a font from the web.
SVG = """<svg viewBox="0 0 {width} {height}" width="{width}" xmlns="http://www.w3.org/2000/svg">
<style>.{unique_id}-matrix {{ font: {char_height}px "DejaVu Sans Mono", Menlo, Consolas, monospace }}
{styles}</style>
<defs>{lines}</defs>{chrome}
<g transform="translate({terminal_x}, {terminal_y})">{backgrounds}<g class="{unique_id}-matrix">{matrix}</g></g>
</svg>
"""


def session(root: Path) -> Screen:
    os.environ["ESTHER_HOME"] = str(root / "store")
    (root / "hits.csv").write_text(HITS)
    (startup := root / "startup.est").write_text(PROMPT)
    with closing(BareHosts(root)) as start:
        for name, log in LOGS.items():
            (start(name).folder / "app.log").write_text(log)
        with Terminal(columns=76, cwd=root, env={"ESTHER_STARTUP": str(startup)}, prompt=r"\d+>") as terminal:
            for line in ENTERED:
                terminal.enter(line)
            terminal.send(COMPLETED + TAB)
            terminal.wait_until(lambda: "status" in terminal.text().partition(COMPLETED)[2], "the menu")
            assert "Err" not in terminal.text() and str(root) not in terminal.text(), terminal.text()
            return terminal.screen


def colour(name: str) -> str:
    """Turn pyte's name for a colour into rich's."""
    is_hex = re.fullmatch("[0-9a-f]{6}", name)
    return f"#{name}" if is_hex else name.replace("brown", "yellow").replace("bright", "bright_")


def style(cell: Char) -> Style:
    return Style(color=colour(cell.fg), bgcolor=colour(cell.bg), bold=cell.bold, reverse=cell.reverse)


def drawing(screen: Screen) -> str:
    console = Console(record=True, width=screen.columns, file=io.StringIO())
    for row in range(max(row for row, line in enumerate(screen.display) if line.strip()) + 1):
        runs = groupby([screen.buffer[row][column] for column in range(screen.columns)], style)
        console.print(Text.assemble(*[("".join(cell.data for cell in run), shared) for shared, run in runs]))
    return console.export_svg(title="", theme=DIMMED_MONOKAI, code_format=SVG, unique_id="p")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(__file__).with_name("prompt.svg").write_text(drawing(session(Path(folder).resolve())))
