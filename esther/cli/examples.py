"""`esther test`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial

import click

from esther.cli.store_arguments import folder_of
from esther.cli.store_wording import count
from esther.compiler.diagnostics.render import visible
from esther.library.examples import suites
from esther.library.examples.notation import Example, Outcome, is_met
from esther.library.examples.suites import Suite
from esther.library.examples.worker import Runner, scratch_folder
from esther.session.outcome import FAILED, INTERRUPTED, PIPE_CLOSED, REJECTED, attempt, complain
from esther.session.session import Session
from esther.session.workspace import Workspace
from esther.shell import start

_MOST_LINES, _LONGEST_LINE = 30, 2000


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--in", "within", metavar="FOLDER", help="Test the names in this folder of the store.")
@click.option(
    "--timeout", type=click.FloatRange(0, 1e6, min_open=True), default=10, show_default=True, metavar="SECONDS",
    help="How long one example may take.",
)  # fmt: skip
@click.option("--no-optimise", is_flag=True, help="Compile code as it was written.")
@click.argument("targets", nargs=-1, type=click.Path(readable=False), metavar="[FILE | FOLDER | NAME]...")
def test(within: str | None, timeout: float, no_optimise: bool, targets: tuple[str, ...]) -> int:
    """Run the examples in the comments of scripts or saved names, by default those of the whole store.

    \b
    // Twice a number.
    // > twofold 4
    // 8
    twofold n = n * 2

    The examples of each comment run in an empty temporary folder, and save nothing to the store. The status is 1 if an
    example fails, and 2 if a script does not check, a name is unknown, or there is no example.
    """
    session = start.open_session("raw")
    session.linker.is_optimising = not no_optimise
    found: list[Suite] = []
    finders: list[Callable[[], Suite]] = []
    status = 0
    for target in targets or [None]:
        status |= attempt(session, partial(_extend, finders, _finders(session.workspace, target, within)))
    for find in finders:
        if (last := attempt(session, lambda: found.append(find()))) == INTERRUPTED:  # noqa: B023
            return last
        status |= last
    status = status and REJECTED
    if not any(suite.docs for suite in found):
        advice = "an example is a comment such as `// > 1 + 1`, and under it `// 2`"
        where = ", ".join(targets) or within or "the store"
        return status or complain(session.workspace.system, f"There is no example in {where}\n{advice}", REJECTED)
    try:
        tally = _run(session, found, timeout)
        parts = [f"{tally[word]:,} {word}" for word in ("passed", "failed", "not run") if tally[word]]
        session.display.line(f"{count(tally.total(), 'example')}: {', '.join(parts)}")
    except BrokenPipeError:
        return PIPE_CLOSED
    except OSError as error:
        return complain(session.workspace.system, f"Cannot run the examples: {error.strerror}", FAILED)
    return status or (FAILED if tally["failed"] else 0)


def _extend(finders: list[Callable[[], Suite]], more: Iterator[Callable[[], Suite]]) -> None:
    finders += more


def _finders(workspace: Workspace, target: str | None, within: str | None) -> Iterator[Callable[[], Suite]]:
    """Each suite is made by a call of its own, so that a script which does not check stops no other."""
    store = workspace.store
    folder = None if within is None else folder_of(store, within)
    if target is None:
        folders = [store.folder(path) for path, _ in store.own_files()] if folder is None else [folder]
        yield from [partial(suites.of_folder, workspace, each) for each in folders]
    elif folder is None and (scripts := suites.scripts_at(workspace, target)):
        yield from [partial(suites.of_script, workspace, path) for path in scripts]
    else:
        yield partial(suites.of_name, workspace, target, folder)


def _run(session: Session, found: Sequence[Suite], seconds: float) -> Counter[str]:
    tally = Counter[str]()
    with scratch_folder() as scratch:
        for suite in found:
            with closing(Runner(session.workspace, suite.layers, scratch, seconds)) as runner:
                for doc in suite.docs:
                    outcomes = list(runner.outcomes(doc))
                    tally["not run"] += len(doc) - len(outcomes)
                    for example, outcome in zip(doc, outcomes, strict=False):
                        tally["passed" if (has_passed := is_met(example, outcome)) else "failed"] += 1
                        if not has_passed:
                            session.display.line(_report(example, outcome))
    return tally


def _report(example: Example, outcome: Outcome) -> str:
    got = [line if len(line) <= _LONGEST_LINE else line[:_LONGEST_LINE] + "..." for line in outcome.lines()]
    if len(got) > _MOST_LINES:
        got[_MOST_LINES - 2 : -1] = [f"({len(got) - _MOST_LINES + 1:,} more lines)"]
    lines = [
        *_labelled(f"{example.place}: ", example.given),
        *_labelled("  expected: ", example.expected or ["(nothing)"]),
        *_labelled("  got:      ", [*got, f"({outcome.fault})"] if outcome.fault else got or ["(nothing)"]),
    ]
    return "\n".join(map(visible, lines))


def _labelled(label: str, lines: Sequence[str]) -> list[str]:
    return [(" " * len(label) if at else label) + line for at, line in enumerate(lines)]
