"""A calculator that has no function buttons until the shell gives it some.

    $ esther -c '("2*a-b^2", \\a b -> 2.0 * a - b * b) >> "2a-b2.dyn"'
    $ python examples/calculator.py
    > add 2a-b2.dyn
    [2*a-b^2]
    > 8 2*a-b^2 3
    7

A button is a stored name or a `.dyn` file, and its type is checked when it is added. Arguments are added at the start.
"""

import sys
from collections.abc import Callable, Iterator

import esther

BUTTON = "(String, Real Real -> Real)"
HELP = "add NAME | remove LABEL | A LABEL B | LABEL B, which goes on from the last result | quit"


class Calculator:
    def __init__(self) -> None:
        self.buttons: dict[str, Callable[[float, float], float]] = {}
        self.display = 0.0

    def enter(self, line: str) -> str:
        try:
            match line.split():
                case ["add", _, *_]:
                    label, function = esther.load(line.strip().removeprefix("add").strip(), BUTTON)
                    self.buttons["".join(label.split())] = function
                    return self.panel()
                case ["remove", label] if label in self.buttons:
                    del self.buttons[label]
                    return self.panel()
                case [a, label, b] if label in self.buttons:
                    return self.press(label, float(a), float(b))
                case [label, b] if label in self.buttons:
                    return self.press(label, self.display, float(b))
        except (esther.EstherError, ValueError) as error:
            return f"error: {error}"
        return f"{self.panel()}\n{HELP}"

    def press(self, label: str, a: float, b: float) -> str:
        self.display = self.buttons[label](a, b)
        return f"{self.display:.15g}"

    def panel(self) -> str:
        return " ".join(f"[{label}]" for label in self.buttons) or "(no buttons)"


def typed_lines() -> Iterator[str]:
    try:
        while (line := input("> " if sys.stdin.isatty() else "")).strip() != "quit":
            yield line
    except (EOFError, KeyboardInterrupt):
        return


def main() -> None:
    calculator = Calculator()
    for name in sys.argv[1:]:
        print(calculator.enter(f"add {name}"))
    for line in typed_lines():
        print(calculator.enter(line))


if __name__ == "__main__":
    main()
