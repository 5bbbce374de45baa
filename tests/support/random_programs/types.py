"""The types of random programs: tuples that start with a constructor, and strings for the variables of a form.

`Stream a` is a list that never ends. It is kept apart from `[a]`, so that nothing tries to reach its end.
`Some` is the type variable of the overloaded function that is being written.
`Sum`, `Test`, `Turns`, `Risk` and `Risks` belong to races, which `forms.txt` explains.
"""

import re

INT, REAL, BOOL, STRING, VEC, SHAPE, SOME = [
    (name,) for name in ("Int", "Real", "Bool", "String", "Vec", "Shape", "Some")
]
SPELLINGS = {
    "List": "[{}]",
    "Stream": "[{}]",
    "Pair": "({}, {})",
    "Record": "{{p :: {}, q :: {}}}",
    "To": "({} -> {})",
    "Some": "t",
    "Sum": "Int",
    "Test": "Bool",
    "Turns": "Int",
    "Risk": "Int",
    "Risks": "[Int]",
}


def parse(text):
    tokens = [None, *reversed(re.findall(r"->|\w+|\S", text))]

    def function():
        left = atom()
        while tokens[-1] not in (None, "->", ",", ")", "]"):
            left += (atom(),)
        return ("To", left, function()) if tokens[-1] == "->" and tokens.pop() else left

    def atom():
        if (token := tokens.pop()) not in "([":
            return token if token.islower() else (token,)
        parts = [function()]
        while tokens.pop() == ",":
            parts.append(function())
        return ("List", *parts) if token == "[" else ("Pair", *parts) if len(parts) == 2 else parts[0]

    return function()


def show(type_):
    name, *parts = type_
    if name in SPELLINGS:
        return SPELLINGS[name].format(*map(show, parts))
    return f"({' '.join([name, *map(show, parts)])})" if parts else name


def mentions(type_, *names):
    return type_[0] in names or any(mentions(part, *names) for part in type_[1:])


def admits(variable, type_):
    """`n` stands for numbers, `d` and `e` for what can be compared and shown, and the others for anything."""
    if variable == "n":
        return type_ in (INT, REAL, VEC, SOME)
    return variable not in "de" or not mentions(type_, "To", "IO", "Stream")


def match(general, type_, chosen):
    """Say whether a type is an instance of another, and add to `chosen` what makes it so."""
    if isinstance(general, str):
        return admits(general, type_) and chosen.setdefault(general, type_) == type_
    return general[0] == type_[0] and all(match(*pair, chosen) for pair in zip(general[1:], type_[1:], strict=True))


def substitute(general, choose):
    if isinstance(general, str):
        return choose(general)
    return (general[0], *[substitute(part, choose) for part in general[1:]])


def overloaded(type_):
    """Return the type that callers see of a function over `Some`."""
    return "n" if type_ == SOME else (type_[0], *map(overloaded, type_[1:]))
