"""Runs a program with and without the optimiser, and makes one that tells them apart as small as it can."""

import re

from support.random_programs.forms import FORMS, Hole
from support.random_programs.programs import Phrase, Program, annotated, fitting
from support.random_programs.types import substitute

REJECTED = 2


def nameless(outcome):
    """Code that was saved with a thunk does not say which definition it came from, so a mismatch may lack a name."""
    return outcome._replace(err=re.sub(r"(?<=Pattern mismatch) in `.*`", "", outcome.err))


def comparable(outcome):
    """A mismatch shows what has been evaluated so far, and the optimiser evaluates some things sooner."""
    return outcome._replace(err=re.sub(r"(?m)^  the (value is|values are) .*", "", outcome.err))


def placeless(shell, line):
    """How much is known of a failure's callers depends on what was inlined."""
    outcome = shell.run(line)
    return outcome._replace(err=re.sub(r"(?m)^  (in|called from|needed by) `.*\n", "", outcome.err))


def trials(program, plain, optimised):
    """Yield (what was run, the outcome without the optimiser, the outcome with it)."""
    for definition in program.definitions:
        plain(str(definition))
    for line in map(str, program.lines):
        yield line, placeless(plain, line), placeless(optimised, line)
    if program.saving:
        saving, loading = str(program.saving), str(program.loading)
        saved, loaded = placeless(plain, saving), nameless(placeless(plain, loading))
        yield f"{saving}\n{loading} // only this line optimised", loaded, nameless(placeless(optimised, loading))
        yield saving, saved, placeless(optimised, saving)
        yield f"{saving} // only this line optimised\n{loading}", loaded, nameless(placeless(plain, loading))


def report(program, plain, optimised):
    """Describe the first difference, if there is one."""
    for text, expected, outcome in trials(program, plain, optimised):
        if REJECTED in (expected.status, outcome.status):
            return None
        if comparable(outcome) != comparable(expected):
            return "\n".join([*map(str, program.definitions), text, f"plain:     {expected}", f"optimised: {outcome}"])
    return None


def simplest(type_):
    form, chosen = fitting(FORMS["leaves"], type_)[0]
    parts = [
        simplest(substitute(part.type, chosen.get))
        if isinstance(part, Hole)
        else part
        if isinstance(part, str)
        else "_"
        for part in form.parts
    ]
    text = "".join(map(str, parts)).replace("$", "")
    return annotated(text, type_) if len(type_) > 1 else Phrase(type_, (text,))


def inside(phrase):
    for part in phrase.parts:
        if isinstance(part, Phrase):
            yield part
            yield from inside(part)


def shrunk(phrase, differs):
    """Replace each expression, outermost first, by the shortest stand-in with which `differs` still holds."""
    if phrase.type:
        options = [simplest(phrase.type), annotated(f'(abort "{len(str(phrase))}")', phrase.type)]
        options += [part for part in inside(phrase) if part.type == phrase.type]
        for option in sorted(options, key=lambda option: len(str(option)))[:12]:
            if len(str(option)) < len(str(phrase)) and differs(option):
                return shrunk(option, differs)
    parts = list(phrase.parts)
    for at, part in enumerate(parts):
        if isinstance(part, Phrase):
            parts[at] = shrunk(
                part, lambda new, at=at: differs(Phrase(phrase.type, (*parts[:at], new, *parts[at + 1 :])))
            )
    return Phrase(phrase.type, tuple(parts))


def smallest_report(program, plain, optimised):
    def reported(phrase):
        definitions, lines, journey = [part.parts for part in phrase.parts]
        try:
            return report(Program(definitions, lines, *(journey or (None, None))), plain, optimised)
        except AssertionError:  # A part was moved out of the scope of its variables.
            return None

    def gathered(*groups):
        return Phrase(None, tuple(Phrase(None, group) for group in groups))

    pieces = [((line,), ()) for line in program.lines] + [((), (program.saving, program.loading))]
    for piece in pieces:
        definitions = program.definitions if any("saved" in str(each) for each in sum(piece, ())) else ()
        if reported(phrase := gathered(definitions, *piece)):
            return reported(shrunk(shrunk(phrase, reported), reported))
    return "The difference depends on what the shells ran before."
