"""Finds what the arguments of `esther test` name: the examples, and the names that they can see."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve.environment import Layer
from esther.library.examples.notation import Doc, docs_in, may_have_examples
from esther.session.check import check_module
from esther.session.scripts import read_script, scripts_below
from esther.session.workspace import Workspace
from esther.stdlib import sources
from store.encoding.entries import Entry, class_key, type_key
from store.names import filenames


class Suite(Struct, frozen=True):
    docs: Sequence[Doc]
    layers: Sequence[Layer]


def scripts_at(workspace: Workspace, path: str) -> list[str]:
    """Return a file itself, or the scripts under a folder that may have examples."""
    if not os.path.isdir(path):
        return [path] if os.path.exists(path) else []
    return [each for each in scripts_below(path) if may_have_examples(read_script(workspace.system, each).text)]


def of_script(workspace: Workspace, path: str) -> Suite:
    source = read_script(workspace.system, path)
    module = check_module(source, workspace)
    return Suite(list(docs_in(source)), [module.names, *module.imported, *workspace.search_path(for_script=True)])


def of_name(workspace: Workspace, name: str, folder: Layer | None = None) -> Suite:
    """A name is that of a library, or is looked up in the folder, or else as at the prompt."""
    if name == sources.NAME:
        return of_folder(workspace, workspace.library)
    layers = workspace.search_path() if folder is None else [folder]
    bare = name[1:-1] if name.startswith("(") and name.endswith(")") else name
    keys = [key for key in (bare, type_key(bare), class_key(bare)) if filenames.is_storable(key)]
    for layer in layers:
        with workspace.store.lock():
            found = [key for key in keys if layer.get(key)]
        if found:
            return of_folder(workspace, layer, found)
    if name in sources.OPTIONAL:
        return of_folder(workspace, workspace.optional_library(name))
    if os.path.isdir(name):
        return Suite([], [])
    raise Problem("nothing-to-test", None, did_you_mean(name, [key for each in layers for key in each]), name=name)


def of_folder(workspace: Workspace, folder: Layer, keys: Sequence[str] | None = None) -> Suite:
    """Names that were declared together share a comment, whose examples run once."""
    docs: dict[str, Doc] = {}
    with workspace.store.lock():
        for key in folder if keys is None else keys:
            entry = folder.get(key)
            for doc in _docs_of(key, entry) if entry else ():
                docs.setdefault(repr([(example.given, example.expected) for example in doc]), doc)
        workspace.pool.withdraw_offers()
    return Suite(list(docs.values()), [folder, *workspace.search_path()])


def _docs_of(key: str, entry: Entry) -> Iterator[Doc]:
    """Lines count from the start of the doc, which the source follows. There, members may have docs of their own."""
    comment = "".join([f"// {line}\n" for line in entry.doc.split("\n") if entry.doc])
    return docs_in(Source(comment + entry.source, key))
