"""HTTP through urllib3, and which headers follow a redirect. Whatever keeps a response from coming is an `OSError`."""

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
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any
from urllib.parse import quote, unquote_to_bytes, urljoin

import urllib3
from msgspec.structs import replace
from urllib3.util import Url, parse_url

from esther.system import files
from esther.system.interface import Request, Response

SILENCE_SECONDS = 60.0
LARGEST_BODY = 500_000_000
_CHUNK = 1 << 16
_MOST_REDIRECTS = 10
_PORTS = {"http": 80, "https": 443}
_REDIRECTS = (301, 302, 303, 307, 308)
_UNKNOWN_AUTHORITY = (18, 19, 20)
"""OpenSSL's codes for a certificate that signs itself, or whose issuer it does not have."""
_DEFAULTS = {"user-agent": "esther", "accept": "*/*", "accept-encoding": "gzip"}
_PUBLIC = {*_DEFAULTS, "accept-language", "content-type", "content-encoding", "range"}
"""The headers that follow a redirect to another site. Any other may be a key."""
_TOKEN = r"[-!#$%&'*+.^_`|~0-9A-Za-z]+"


def header(headers: Sequence[tuple[str, str]], name: str) -> str:
    return next((value for key, value in headers if key.lower() == name), "")


def origin_of(url: str) -> object:
    return _origin(_parsed(url))


def follow(
    send_one: Callable[[Request], Response], request: Request, secret: Sequence[tuple[str, str]] = ()
) -> Response:
    """Send a request, and those that its redirects ask for. The system sees each, so a dry run can report it.

    The `secret` headers take the place of others of their names, until a redirect leads to another site.
    """
    _check(request)
    _check(replace(request, headers=secret))
    site = origin_of(request.url)
    for _ in range(_MOST_REDIRECTS + 1):
        url = _parsed(request.url)
        if url.auth is not None and not header(request.headers, "authorization"):
            request = replace(request, headers=[*request.headers, ("authorization", _basic(url.auth))])
        secret = secret if _origin(url) == site else ()
        hidden = {name.lower(): value for name, value in secret}
        others = [each for each in request.headers if each[0].lower() not in hidden]
        response = send_one(replace(request, headers=[*others, *hidden.items()]))
        if response.status not in _REDIRECTS or not (location := header(response.headers, "location")):
            return response
        request = _redirected(request, response.status, location)
    raise OSError(f"There are more than {_MOST_REDIRECTS} redirects")


def content(response: Response) -> bytes:
    """Return the whole body, with gzip undone. urllib3's own decoder takes gzip that is cut short for complete."""
    body = _joined(response.body)
    if header(response.headers, "content-encoding").lower() not in ("gzip", "x-gzip"):
        return body
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(body))
        return _joined(iter(lambda: unpacked.read(_CHUNK), b""))
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise OSError("The response's gzip data is damaged") from None


def _joined(chunks: Iterable[bytes]) -> bytes:
    body = io.BytesIO()
    for chunk in chunks:
        if body.tell() + body.write(chunk) > LARGEST_BODY:
            raise OSError(f"The response has more than {LARGEST_BODY:,} bytes\n`httpDownload` saves one of any size")
    return body.getvalue()


def _check(request: Request) -> None:
    """Refuse what would be read as more than one request, header or line."""
    if not re.fullmatch(_TOKEN, request.method):
        raise OSError(f"{request.method!r} is not a method")
    for name, value in request.headers:
        if not re.fullmatch(_TOKEN, name):
            raise OSError(f"{name!r} is not the name of a header")
        if re.search(r"[\x00-\x08\x0a-\x1f\x7f]", value):
            raise OSError(f"The header {name} holds a line end or another control character")


def _parsed(url: str) -> Url:
    if not url.lower().startswith(("http://", "https://")):
        raise OSError("A URL must start with http:// or https://")
    with suppress(ValueError):
        # After one stray percent sign, urllib3 would encode all the others again.
        parts = parse_url(re.sub("%(?![0-9A-Fa-f]{2})|[\udc80-\udcff]", lambda odd: quote(files.encode(odd[0])), url))
        if parts.host and not re.search(r"[\x00-\x1f\x7f]", url):
            return parts
    raise OSError("The URL is not valid")


def _basic(credentials: str) -> str:
    user, _, password = credentials.partition(":")
    return f"Basic {base64.b64encode(unquote_to_bytes(f'{user}:{password}')).decode()}"


def _origin(url: Url) -> tuple[str | None, str | None, int]:
    return url.scheme, url.host, url.port or _PORTS[url.scheme or ""]


def address(url: str) -> tuple[str, int]:
    """Return the host and port to which a request would go."""
    _, host, port = _origin(_parsed(url))
    return (host or "").lower(), port


def _redirected(request: Request, status: int, location: str) -> Request:
    try:
        url, headers = urljoin(request.url, location), request.headers
        is_same_site = _origin(_parsed(url)) == _origin(_parsed(request.url))
    except (OSError, ValueError):
        raise OSError(f"It redirects to {location!r}, which is not a valid http or https URL") from None
    if not is_same_site:
        headers = [(name, value) for name, value in headers if name.lower() in _PUBLIC]
    was_handled = status == 303 or (status in (301, 302) and request.method == "POST")
    if was_handled and request.method != "HEAD":
        return Request("GET", url, [each for each in headers if not each[0].lower().startswith("content-")])
    return Request(request.method, url, headers, request.body)


# One exchange


class _FinalResponse(http.client.HTTPResponse):
    """urllib3 uses `http.client`, which skips a 100 but takes any other interim response, such as 103, as final."""

    def _read_status(self) -> tuple[str, int, str]:
        version, status, reason = super()._read_status()  # type: ignore[misc]
        return version, 100 if 102 <= status < 200 else status, reason


class _Connection(urllib3.connection.HTTPConnection):
    response_class = _FinalResponse


class _SecureConnection(urllib3.connection.HTTPSConnection):
    response_class = _FinalResponse

    def request(self, *arguments: Any, **options: Any) -> None:
        """A server may answer and hang up before it has the whole body. urllib3 allows for that only without TLS."""
        with suppress(ssl.SSLEOFError):
            super().request(*arguments, **options)


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection


class _SecurePool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _SecureConnection


def send(request: Request) -> Response:
    url = _parsed(request.url)._replace(auth=None, fragment=None)
    with _explained(), _manager(url) as manager:
        manager.pool_classes_by_scheme = {"http": _Pool, "https": _SecurePool}
        incoming = manager.urlopen(
            request.method, url.url, body=request.body, headers=_headers(request), timeout=SILENCE_SECONDS,
            retries=False, redirect=False, preload_content=False, decode_content=False,
        )  # fmt: skip
    next(body := _chunks(incoming))
    headers = [(name.lower(), files.decode(value.encode("latin-1"))) for name, value in incoming.headers.items()]
    return Response(incoming.status, headers, body)


def _chunks(incoming: urllib3.BaseHTTPResponse) -> Iterator[bytes]:
    """Once the first, empty chunk is taken, dropping this closes the connection."""
    with _explained(), closing(incoming):
        yield b""
        yield from incoming.stream(_CHUNK, decode_content=False)


def _headers(request: Request) -> dict[str, str]:
    given: dict[str, list[str]] = {}
    for name, value in request.headers:
        given.setdefault(name.lower(), []).append(files.encode(value).decode("latin-1"))
    given.pop("content-length", None)  # A wrong one would make a second request of the body.
    headers = _DEFAULTS | ({"content-type": "application/x-www-form-urlencoded"} if request.body else {})
    headers |= {name: ("; " if name == "cookie" else ", ").join(values) for name, values in given.items()}
    return {name.title(): value for name, value in headers.items()}


def _manager(url: Url) -> urllib3.PoolManager:
    proxy = urllib.request.getproxies().get(url.scheme or "")
    if not proxy or _is_loopback(url.host or "") or urllib.request.proxy_bypass(url.netloc or ""):
        return urllib3.PoolManager()
    try:
        parts = _parsed(proxy if "://" in proxy else f"http://{proxy}")
    except OSError:
        raise OSError(f"{url.scheme}_proxy is not the URL of an HTTP proxy") from None
    headers = {"Proxy-Authorization": _basic(parts.auth)} if parts.auth else {}
    return urllib3.ProxyManager(parts._replace(auth=None).url, proxy_headers=headers)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except urllib3.exceptions.HTTPError as error:
        proxy = "The proxy cannot be used: " * isinstance(error, urllib3.exceptions.ProxyError)
        raise OSError(proxy + _cause(error)) from None


def _cause(error: BaseException) -> str:
    inner = next((each for each in (*error.args, error.__cause__) if isinstance(each, Exception)), None)
    match error:
        case TimeoutError():
            return f"The server was silent for {SILENCE_SECONDS:g} seconds"
        case ssl.SSLCertVerificationError(verify_code=code, verify_message=message):
            hint = "\nSSL_CERT_FILE can name a file with the certificate of your own authority"
            return f"The server's certificate is not accepted: {message}{hint * (code in _UNKNOWN_AUTHORITY)}"
        case OSError():
            return error.strerror or str(error)
        case http.client.IncompleteRead():
            return "The response is cut short"
        case http.client.HTTPException() | urllib3.exceptions.InvalidHeader():
            return "The response is not valid HTTP"
        case urllib3.exceptions.ProtocolError() if inner is None:
            return "The response is cut short"
    return str(error) if inner is None else _cause(inner)
