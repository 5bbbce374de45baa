"""Editing a line, on a real terminal."""

from support.terminal import Terminal


def test_the_type_shows_under_the_line(home):
    with Terminal() as terminal:
        terminal.send("map isEven [1]")
        terminal.wait_for(":: [Bool]")
        terminal.enter()
        terminal.send("takeWh\t")
        terminal.wait_for("> takeWhile")
