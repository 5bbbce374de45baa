"""HTTP, and text in URLs."""

from __future__ import annotations

import codecs
import re
from urllib.parse import quote, unquote_to_bytes, urljoin

from esther.lib.context import Context, reporting
from esther.runtime.opaque import bytes_of, make_bytes
from esther.runtime.primitive import action, pure
from esther.system import files
from esther.system.interface import Request
from store.values import Value, evaluated, failure, items_of, make_list, make_tuple

_SUPERSETS = {"iso8859-1": "cp1252", "ascii": "utf-8"}
"""What servers mean when they name these."""


@action
def request(context: Context, method: str, url: str, headers: Value, body: Value) -> dict[str, Value]:
    from esther.system import web

    pairs = [(evaluated(name), evaluated(value)) for _, name, value in items_of(headers)]
    outgoing = Request(method.upper(), url, pairs, bytes_of(body) or None)
    context.waiter.flush()
    with reporting("request", _without_password(url)):
        web.check(outgoing)
        response = context.system.request(outgoing)
    return {
        "status": response.status,
        "headers": make_list([make_tuple(name.lower(), value) for name, value in response.headers]),
        "body": _text(response.body, web.header(response.headers, "content-type")),
        "bytes": make_bytes(response.body),
    }


def _text(body: bytes, content_type: str) -> str:
    """A body that is not in the charset that it claims is read as any file would be."""
    charset = re.search(r"(?i);\s*charset\s*=\s*\"?([-\w]+)", content_type)
    try:
        encoding = codecs.lookup(charset[1] if charset else "utf-8").name
        text = body.decode(_SUPERSETS.get(encoding, encoding), "surrogateescape")
    except (LookupError, ValueError):
        text = files.decode(body)
    return text.removeprefix("\ufeff")


def _without_password(url: str) -> str:
    return re.sub(r"^([^/]*//)[^/?#]*@", r"\1***@", url)


@pure
def redacted(url: str) -> str:
    return _without_password(url)


@pure
def join(base: str, link: str) -> str:
    try:
        return urljoin(base, link)
    except ValueError:
        raise failure("argument", f"Cannot follow {_without_password(link)} from {_without_password(base)}") from None


@pure
def encode(text: str) -> str:
    return quote(files.encode(text), safe="")


@pure
def decode(text: str) -> str:
    return files.decode(unquote_to_bytes(files.encode(text)))
