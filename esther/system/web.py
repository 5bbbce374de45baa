"""HTTP requests. Redirects are followed and gzip is undone; whatever keeps a response from coming is an `OSError`."""

from __future__ import annotations

import base64
import gzip
import http.client
import io
import ipaddress
import re
import ssl
import urllib.request
import zlib
from collections.abc import Callable, Sequence
from urllib.parse import SplitResult, quote, unquote_to_bytes, urljoin, urlsplit

from esther.system import files
from esther.system.interface import Request, Response

SILENCE_SECONDS = 60.0
LARGEST_BODY = 500_000_000
_MOST_REDIRECTS = 10
_PORTS = {"http": 80, "https": 443}
_REDIRECTS = (301, 302, 303, 307, 308)
_UNKNOWN_AUTHORITY = (18, 19, 20)
"""OpenSSL's codes for a certificate that signs itself, or whose issuer it does not have."""
_DEFAULTS = {"user-agent": "esther", "accept": "*/*", "accept-encoding": "gzip"}
_PUBLIC = {*_DEFAULTS, "accept-language", "content-type", "content-encoding", "range"}
"""The headers that follow a redirect to another site. Any other may be a key."""
_TOKEN = r"[-!#$%&'*+.^_`|~0-9A-Za-z]+"
_CONTROL = r"[\x00-\x08\x0a-\x1f\x7f]"
_PUNCTUATION = "!#$%&'()*+,/:;=?@[]"


def header(headers: Sequence[tuple[str, str]], name: str) -> str:
    return next((value for key, value in headers if key.lower() == name), "")


def check(request: Request) -> None:
    """Refuse what is not HTTP, or would be read as more than one request, header or line."""
    _split(request.url)
    if not re.fullmatch(_TOKEN, request.method):
        raise OSError(f"{request.method!r} is not a method")
    for name, value in request.headers:
        if not re.fullmatch(_TOKEN, name):
            raise OSError(f"{name!r} is not the name of a header")
        if re.search(_CONTROL, value):
            raise OSError(f"The header {name} holds a line end or another control character")


def send(request: Request) -> Response:
    for _ in range(_MOST_REDIRECTS + 1):
        check(request)
        try:
            response = _exchange(request)
            if response.status not in _REDIRECTS or not header(response.headers, "location"):
                return _unpacked(response)
            request = _redirected(request, response)
        except OSError as error:
            cause = getattr(error, "reason", None)
            if isinstance(cause, TimeoutError) or isinstance(error, TimeoutError):
                raise OSError(f"The server was silent for {SILENCE_SECONDS:g} seconds") from None
            if isinstance(cause, ssl.SSLCertVerificationError):
                is_untrusted = cause.verify_code in _UNKNOWN_AUTHORITY
                hint = "\nSSL_CERT_FILE can name a file with the certificate of your own authority" * is_untrusted
                raise OSError(f"The server's certificate is not accepted: {cause.verify_message}{hint}") from None
            raise (cause if isinstance(cause, OSError) else error) from None
        except http.client.IncompleteRead:
            raise OSError("The response is cut short") from None
        except (http.client.HTTPException, ValueError):
            raise OSError("The response is not valid HTTP") from None
    raise OSError(f"There are more than {_MOST_REDIRECTS} redirects")


def _split(url: str) -> SplitResult:
    if not url.lower().startswith(("http://", "https://")):
        raise OSError("A URL must start with http:// or https://")
    try:
        parts = urlsplit(url)
        if not re.search(r"[\x00-\x1f\x7f]", url) and re.fullmatch(r"[-\w.:\[\]]+", _authority(parts)):
            return parts
    except ValueError:
        pass
    raise OSError("The URL is not valid")


def _authority(parts: SplitResult) -> str:
    host = (parts.hostname or "").encode("idna").decode()
    return (f"[{host}]" if ":" in host else host) + (f":{parts.port}" if host and parts.port is not None else "")


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = _split(url)
    return parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _opener(host: str) -> urllib.request.OpenerDirector:
    """Unlike urllib's own, it knows no other scheme, takes any status, and keeps loopback from the proxy."""
    opener = urllib.request.OpenerDirector()
    for handler in (urllib.request.HTTPHandler, urllib.request.HTTPSHandler, urllib.request.UnknownHandler):
        opener.add_handler(handler())
    if not _is_loopback(host):
        opener.add_handler(urllib.request.ProxyHandler())
    return opener


def _exchange(request: Request) -> Response:
    parts = _split(request.url)
    target = quote(files.encode(parts.path + (f"?{parts.query}" if parts.query else "")), _PUNCTUATION)
    url = f"{parts.scheme}://{_authority(parts)}{target}"
    outgoing = urllib.request.Request(url, request.body, _headers_for(request, parts), method=request.method)
    with _opener(parts.hostname or "").open(outgoing, timeout=SILENCE_SECONDS) as incoming:
        body = _all_of(incoming.read)
        if incoming.length:
            raise http.client.IncompleteRead(b"")
        headers = [(name.lower(), files.decode(value.encode("latin-1"))) for name, value in incoming.getheaders()]
        return Response(incoming.status, headers, body)


def _headers_for(request: Request, parts: SplitResult) -> dict[str, str]:
    given: dict[str, list[str]] = {}
    for name, value in request.headers:
        given.setdefault(name.lower(), []).append(files.encode(value).decode("latin-1"))
    headers = _DEFAULTS.copy()
    if parts.username is not None:
        credentials = unquote_to_bytes(files.encode(f"{parts.username}:{parts.password or ''}"))
        headers["authorization"] = f"Basic {base64.b64encode(credentials).decode()}"
    given.pop("content-length", None)  # A wrong one would make a second request of the body.
    return headers | {name: ("; " if name == "cookie" else ", ").join(values) for name, values in given.items()}


def _all_of(read: Callable[[int], bytes]) -> bytes:
    body = bytearray()
    while chunk := read(1 << 20):
        body += chunk
        if len(body) > LARGEST_BODY:
            raise OSError(f"The response has more than {LARGEST_BODY:,} bytes")
    return bytes(body)


def _unpacked(response: Response) -> Response:
    if header(response.headers, "content-encoding").lower() not in ("gzip", "x-gzip"):
        return response
    try:
        body = _all_of(gzip.GzipFile(fileobj=io.BytesIO(response.body)).read)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise OSError("The response's gzip data is damaged") from None
    return Response(response.status, response.headers, body)


def _redirected(request: Request, response: Response) -> Request:
    location = header(response.headers, "location")
    url, headers = urljoin(request.url, location), request.headers
    if not url.lower().startswith(("http://", "https://")):
        raise OSError(f"It redirects to {location!r}, which is not http or https")
    if _origin(url) != _origin(request.url):
        headers = [(name, value) for name, value in headers if name.lower() in _PUBLIC]
    was_handled = response.status == 303 or (response.status in (301, 302) and request.method == "POST")
    if was_handled and request.method != "HEAD":
        return Request(
            "GET", url, [(name, value) for name, value in headers if not name.lower().startswith("content-")]
        )
    return Request(request.method, url, headers, request.body)
