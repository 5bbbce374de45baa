"""HTTP, and text in URLs."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from urllib.parse import quote, unquote_to_bytes, urljoin

from esther.effects.context import Context, reporting
from esther.effects.file_io import write_all
from esther.runtime.opaque import bytes_of, make_bytes
from esther.system import files
from esther.system.interface import Request, Response
from store.model.values import Value, evaluated, failure, items_of, make_list, make_tuple

_SUPERSETS = {"iso8859-1": "cp1252", "ascii": "utf-8"}
"""What servers mean when they name these."""


def request(context: Context, method: str, url: str, headers: Value, body: Value) -> dict[str, Value]:
    pairs = [(evaluated(name), evaluated(value)) for _, name, value in items_of(headers)]
    return _record(url, _response(context, Request(method.upper(), url, pairs, bytes_of(body) or None)))


def download(context: Context, url: str, path: str) -> dict[str, Value]:
    """The body of a successful response goes to the file, as it is sent. Any other is returned."""
    response = _response(context, Request("GET", url, [("Accept-Encoding", "identity")]))
    if response.status // 100 != 2:
        return _record(url, response)

    def chunks() -> Iterator[bytes]:
        with reporting("request", redacted(url)):
            yield from response.body

    write_all(context, path, chunks())
    return _record(url, Response(response.status, response.headers, ()))


def _response(context: Context, outgoing: Request) -> Response:
    from esther.system.real import http

    context.waiter.flush()
    with reporting("request", redacted(outgoing.url)):
        site = context.secret_headers and http.origin_of(outgoing.url)
        secret = [(name, files.decode(held.data)) for origin, name, held in context.secret_headers if origin == site]
        return http.follow(context.system.network.request, outgoing, secret)


def _record(url: str, response: Response) -> dict[str, Value]:
    from esther.system.real import http

    with reporting("request", redacted(url)):
        body = http.content(response)
    return {
        "status": response.status,
        "headers": make_list([make_tuple(name, value) for name, value in response.headers]),
        "body": _text(body, http.header(response.headers, "content-type")),
        "bytes": make_bytes(body),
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


def redacted(url: str) -> str:
    return re.sub(r"^([^/]*//)[^/?#]*@", r"\1***@", url)


def join(base: str, link: str) -> str:
    try:
        return urljoin(base, link)
    except ValueError:
        raise failure("argument", f"Cannot follow {redacted(link)} from {redacted(base)}") from None


def encode(text: str) -> str:
    return quote(files.encode(text), safe="")


def decode(text: str) -> str:
    return files.decode(unquote_to_bytes(files.encode(text)))
