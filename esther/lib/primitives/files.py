"""Files and standard output."""

from __future__ import annotations

from esther.lib.context import Context, reporting
from esther.runtime.primitive import action
from esther.system import files
from esther.system.interface import STDOUT
from store.values import UNIT, Value, make_list


@action
def read_file(context: Context, path: str) -> str:
    with reporting("read", path):
        return files.decode(files.read_file(context.system, path))


@action
def read_lines(context: Context, path: str) -> Value:
    text = read_file.function(context, path).removeprefix("\ufeff").replace("\r\n", "\n")
    return make_list(text.removesuffix("\n").split("\n") if text else [])


@action
def write_file(context: Context, path: str, text: str) -> Value:
    with reporting("write", path):
        files.write_file(context.system, path, [files.encode(text)])
    return UNIT


@action
def put(context: Context, text: str) -> Value:
    files.write_all(context.system, STDOUT, files.encode(text))
    return UNIT
