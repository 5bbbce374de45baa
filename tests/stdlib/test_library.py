"""The library's docs are its tests: every example runs, and the reference is made from the compiled entries."""

import re
from functools import cache
from pathlib import Path

import pytest
from support.shells import esther

from esther.compiler.core.operators import OPERATORS
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment
from esther.compiler.syntax.parser import parse
from esther.compiler.syntax.tables import make_tables
from esther.compiler.typecheck.units import check_declarations
from esther.compiler.verifier.objects import Verifier
from esther.stdlib import primitives, sources
from esther.stdlib.primitives.signatures import named_type, signature
from esther.system.limits import room
from store.encoding.entries import ClassName, Instances, TypeName, ValueName, superseding, type_key
from store.encoding.objects import Pool
from store.model import types
from store.model.notation import TypePrinter, show_scheme

DOCS = Path(__file__).parents[2] / "docs"
REFERENCES = {sources.NAME: DOCS / "library.md", "LTr": DOCS / "library-ltr.md"}
MARKER = "<!-- All that follows is generated. -->\n"
CODE = re.compile(r'\(?([^\s()]+)\)? += code "([^"]+)"')


def module_names(library):
    return sources.OPTIONAL.get(library, sources.MODULES)


@cache
def compiled(library):
    """Return the pool, all names, and what each module declares, private names too."""
    pool, standard, _ = (Pool("/nonexistent"), None, None) if library == sources.NAME else compiled(sources.NAME)
    tables, known, found = make_tables(), {}, {}
    layers, verifier = [known, standard] if standard else [known], Verifier(pool, signature)
    with room():
        for module in module_names(library):
            items = parse(Source(sources.read_module(module, library).decode(), module), tables)
            found[module] = check_declarations(items, Environment(layers, layers[-1], verifier, is_library=True))
            known |= {key: superseding(entry, known.get(key)) for key, entry in found[module].items()}
    return pool, known, found


def modules(library=sources.NAME):
    return compiled(library)[2]


def public(module, library=sources.NAME):
    declared = modules(library)[module]
    return {key: entry for key, entry in declared.items() if not key.rpartition(" ")[2].startswith("_")}


def is_function(entry):
    return isinstance(entry.meaning, ValueName) and entry.meaning.constructor is None


def summary_and_example(entry):
    summary, _, example = entry.doc.partition("\n")
    return summary, example


def arity_of(name):
    return OPERATORS[name].arity if name in OPERATORS else primitives.find(name).arity


@pytest.mark.parametrize("module", sources.MODULES)
def test_every_public_name_has_a_doc_and_every_function_an_example(module):
    lacking = []
    for key, entry in public(module).items():
        summary, example = summary_and_example(entry)
        has_summary = summary and not summary.startswith(">")
        if not isinstance(entry.meaning, Instances) and not has_summary:
            lacking.append(f"{key} has no doc")
        if is_function(entry) and not re.match(r"(> .+\n)+[^>]", example):
            lacking.append(f"{key} has no example, with its output, after a doc of one line")
    assert not lacking


def test_examples(home):
    written = sum(sources.read_module(module).count(b"// > ") for module in sources.MODULES)
    assert esther("test", "--timeout", 120, sources.NAME, timeout=900) == (
        f"{written} examples: {written} passed\n",
        "",
        0,
    )


def test_each_primitive_takes_what_its_signature_says():
    entries = {key: entry for declared in modules().values() for key, entry in declared.items()}
    text = "".join(sources.read_module(module).decode() for module in sources.MODULES)
    uses = CODE.findall(text)
    assert len(uses) == text.count('= code "')
    for name, primitive in uses:
        if primitive != "coerce":
            scheme = entries[name].meaning.scheme
            parameters, result = types.signature(scheme.body)
            type_codes = sum(constraint.klass.digest == b"" for constraint in scheme.context)
            is_action = types.spine(result)[0] == types.IO
            assert arity_of(primitive) == type_codes + len(parameters) + is_action, f"{name} = {primitive}"
            assert primitive in OPERATORS or primitives.find(primitive).is_action == is_action, primitive


def test_the_table_of_primitives_names_the_types_of_the_library():
    known, names = compiled(sources.NAME)[1], [name[2:] for name in primitives.rows() if name.startswith("::")]
    own = {"Array": "{#}"}
    assert [named_type(name) for name in names] == [known[type_key(own.get(name, name))].meaning.body for name in names]


def code(text):
    text = text.replace("|", "\\|")
    return f"`` {text} ``" if "`" in text else f"`{text}`"


def row(key, entry):
    summary = entry.doc.partition("\n> ")[0].replace("\n", " ").replace("|", "\\|")
    if is_function(entry):
        name = f"({key}) {entry.fixity}" if entry.fixity else key
        return f"| {code(name)} | {code(show_scheme(entry.meaning.scheme))} | {summary} |"
    return f"| {code(key)} | {code(' '.join(entry.source.split())) if is_open(entry) else ''} | {summary} |"


def is_open(entry):
    """Whether the declaration of a type or class tells its user more than the name does."""
    if isinstance(entry.meaning, ClassName):
        return entry.meaning.is_synonym
    return "=" in entry.source and "= _" not in entry.source


def instance_rows(library):
    heads = {}
    for module in module_names(library):
        for entry in public(module, library).values():
            for member in entry.meaning.members if isinstance(entry.meaning, Instances) else ():
                heads.setdefault(member.head.klass.name, []).append(TypePrinter().type(member.head.types[0]))
    classes = {}
    for klass, instances in heads.items():
        classes.setdefault(tuple(instances), []).append(klass)
    return [f"| {' '.join(map(code, names))} | {', '.join(map(code, each))} |" for each, names in classes.items()]


def reference(library):
    lines = []
    for module in module_names(library):
        entries, text = public(module, library), sources.read_module(module, library).decode()
        listed = [
            (key, entry)
            for key, entry in entries.items()
            if is_function(entry)
            or isinstance(entry.meaning, TypeName)
            or (isinstance(entry.meaning, ClassName) and key.removeprefix("class ") not in entries)
        ]
        if not listed:
            continue
        listed.sort(key=lambda pair: text.find(summary_and_example(pair[1])[0]))
        lines += ["", f"## {module}", "", text.partition("\n")[0].removeprefix("// "), ""]
        lines += ["| Name | Type | Description |", "|---|---|---|", *[row(key, entry) for key, entry in listed]]
    lines += ["", "## Instances", "", "| Classes | Types |", "|---|---|", *instance_rows(library)]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("library", REFERENCES)
def test_the_reference_is_in_step_with_the_library(library, request):
    introduction, _, generated = REFERENCES[library].read_text().partition(MARKER)
    if request.config.option.update_transcripts:
        REFERENCES[library].write_text(introduction + MARKER + (generated := reference(library)))
    assert generated == reference(library), "run: bin/test tests/stdlib/test_library.py --update-transcripts"
