"""HTTP, against servers on loopback."""

import gzip
import os
import re
import shutil
import socket
import ssl
from pathlib import Path

import pytest
from support.shells import command, esther
from support.web import page, serving

from esther.system.real import http


@pytest.fixture
def site():
    with serving() as server:
        yield server


def test_a_request_in_full(shell, site):
    site.pages["/caf%C3%A9%20x?q=%2F"] = page(b"\xff\0", 418, X_Tag="7")
    request = f'httpRequest "put" "{site.url}/café x?q=%2F#part" [("X-A", "1"), ("x-a", "2")] (fromHex "00ff")'
    assert shell(request + ' |> (\\r -> println (r.status, httpHeader "X-TAG" r, r.bytes))') == (
        '(418,Just "7",fromHex "ff00")'
    )
    [seen] = site.seen
    assert (seen.method, seen.headers["x-a"], seen.body) == ("PUT", "1, 2", b"\0\xff")


def test_a_post(shell, site):
    assert shell(f'"[\\"é\\"]" |> httpPost "{site.url}" "application/json"') == '"fine" :: String'
    assert (site.seen[0].headers["content-type"], site.seen[0].body) == ("application/json", '["é"]'.encode())


@pytest.mark.parametrize(
    "response",
    [
        page("é€".encode("utf-8-sig")),
        page(b"\xe9\x80", Content_Type='text/plain; charset="ISO-8859-1"'),
        page("é€".encode("utf-16"), Content_Type="text/plain;charset=utf-16"),
        page("é€".encode(), Content_Type="text/plain; charset=zip"),
        page(gzip.compress("é€".encode()), Content_Encoding="gzip"),
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n\xc3\r\n4\r\n\xa9\xe2\x82\xac\r\n0\r\n\r\n",
    ],
    ids=["mark", "latin-1", "utf-16", "no such charset", "gzip", "chunked"],
)
def test_bodies_are_decoded(shell, site, response):
    site.pages["/"] = response
    assert shell(f'httpGet "{site.url}"') == '"é€" :: String'


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (page(b"no such\npage", 404), "gave status 404 ***\n  no such page"),
        (page(b"half", Content_Length=8), "cut short"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n9\r\nhalf", "cut short"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n", "cut short"),
        (page(b"", 302, Location="http://[oops"), "not a valid http or https URL"),
        (page(b"", 302, Location="/"), "more than 10 redirects"),
        (page(b"", 302, Location="file:copy"), "not a valid http or https URL"),
        (b"nonsense\r\n", "not valid HTTP"),
        (b"", "closed connection"),
    ],
    ids=lambda value: value.split("\n")[0] if isinstance(value, str) else "",
)
def test_a_bad_response_is_a_failure_that_names_the_url(shell, site, response, cause):
    site.pages["/"] = response
    Path("copy").write_text("old")
    outcome = shell.run(f'httpDownload "{site.url}" "copy"')
    assert outcome.status == 1 and site.url in outcome.err and cause in outcome.err
    assert Path("copy").read_text() == "old"


@pytest.mark.parametrize(
    ("body", "cause"),
    [(b"plain", "damaged"), (gzip.compress(b"text")[:-4], "damaged"), (gzip.compress(bytes(5000)), "1,000 bytes")],
    ids=["not gzip", "cut short", "too large"],
)
def test_gzip_that_cannot_be_undone(shell, site, monkeypatch, body, cause):
    monkeypatch.setattr(http, "LARGEST_BODY", 1000)
    site.pages["/"] = page(body, Content_Encoding="gzip")
    assert cause in shell.run(f'httpGet "{site.url}"').err


def test_a_download_is_the_bytes_that_are_sent_however_many(shell, site, monkeypatch):
    monkeypatch.setattr(http, "LARGEST_BODY", 1000)
    archive = gzip.compress(os.urandom(300_000))
    site.pages["/a.tar.gz"] = page(archive, Content_Type="application/x-tar", Content_Encoding="gzip")
    shell(f'httpDownload "{site.url}/a.tar.gz" "copy"')
    assert (Path("copy").read_bytes(), site.seen[0].headers["accept-encoding"]) == (archive, "identity")


def test_interim_responses_are_skipped(shell, site):
    hints = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"
    site.pages["/"] = hints + b"HTTP/1.1 102 Processing\r\n\r\n" + hints + page(b"final")
    assert shell(f'httpRequest "GET" "{site.url}" [] "" |> \\r -> println (r.status, r.body, httpHeader "link" r)') == (
        '(200,"final",Nothing)'
    )


@pytest.mark.parametrize("is_secure", [False, True])
def test_an_answer_that_comes_before_the_whole_body_is_sent(shell, monkeypatch, is_secure):
    if is_secure and not shutil.which("openssl"):
        pytest.skip("needs the package openssl")
    Path("large").write_bytes(bytes(20_000_000))
    with serving(certified("ours", "127.0.0.1") if is_secure else None) as site:
        monkeypatch.setenv("SSL_CERT_FILE", os.path.abspath("ours.pem"))
        site.pages["/early"] = page(b"too large", 413)
        error = shell.run(f'readBytes "large" >>= httpPost "{site.url}/early" "a/b"').err
    assert "gave status 413 ***\n  too large" in error


def test_a_url_is_encoded_once(shell, site):
    shell(f'httpGet "{site.url}/100%/a%20b/\\u{{dce9}}?q=%26"')
    assert site.seen[0].path == "/100%25/a%20b/%E9?q=%26"


def test_a_head_request_has_a_length_and_no_body(shell, site):
    site.pages["/"] = page(b"", Content_Length=99, Content_Encoding="gzip")
    assert shell(f'httpRequest "HEAD" "{site.url}" [] "" |> (.status)') == "200 :: Int"


@pytest.mark.parametrize(("status", "method", "body"), [(302, "GET", b""), (303, "GET", b""), (307, "POST", b"x")])
def test_a_redirected_post(shell, site, status, method, body):
    site.pages["/"] = page(b"", status, Location="next")
    assert shell(f'httpPost "{site.url}" "text/plain" "x"') == '"fine" :: String'
    assert (site.seen[1].path, site.seen[1].method, site.seen[1].body) == ("/next", method, body)


def test_credentials_stay_with_their_site(shell, site):
    with serving() as other:
        site.pages |= {"/": page(b"", 302, Location=f"{site.url}/next"), "/next": page(b"", 302, Location=other.url)}
        url = site.url.replace("//", "//me:s3cret@")
        shell(f'httpGetWith [("X-Api-Key", "k"), ("Cookie", "c"), ("Accept", "a/b")] "{url}"')
    sent = [[seen.headers[name] for name in ("authorization", "x-api-key", "cookie", "accept")] for seen in site.seen]
    assert sent == [["Basic bWU6czNjcmV0", "k", "c", "a/b"]] * 2
    assert [other.seen[0].headers[name] for name in ("authorization", "x-api-key", "cookie")] == [None] * 3


@pytest.mark.parametrize("response", [page(b"", 500), b""], ids=["status", "no response"])
def test_a_password_is_not_shown(shell, site, response):
    site.pages["/"] = response
    error = shell.run(f'httpGet "{site.url.replace("//", "//me:s3cret@")}"').err
    assert "127.0.0.1" in error and "s3cret" not in error


@pytest.mark.parametrize(
    "arguments",
    [
        r'"GET" "URL" [("A", "b\r\nC: d")]',
        r'"GET" "URL" [("A", "b\n c")]',
        r'"GET" "URL" [("A: b\nC", "d")]',
        r'"GET / HTTP/1.0\r\n" "URL" []',
        r'"GET" "URL/\r\nA: b" []',
        r'"GET" "URL0000" []',
    ],
)
def test_a_malformed_request_is_not_sent(shell, site, arguments):
    outcome = shell.run(f'httpRequest {arguments.replace("URL", site.url)} ""')
    assert outcome.status == 1 and "Cannot request" in outcome.err
    assert not site.seen


def test_a_server_that_refuses_or_is_silent(shell, monkeypatch):
    monkeypatch.setattr(http, "SILENCE_SECONDS", 0.2)
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        line = f'httpGet "http://127.0.0.1:{listener.getsockname()[1]}"'
        assert "Connection refused" in shell.run(line).err
        listener.listen()
        assert "silent for 0.2 seconds" in shell.run(line).err


def test_loopback_does_not_go_through_a_proxy(shell, site):
    with serving() as proxy:
        os.environ.update(http_proxy=proxy.url, no_proxy="")
        shell(f'httpGet "{site.url}"')
    assert (len(site.seen), proxy.seen) == (1, [])


def test_a_proxy_gets_the_request_and_its_own_password(shell, site, monkeypatch):
    monkeypatch.setattr(http, "_is_loopback", lambda _: False)
    with serving() as proxy:
        os.environ.update(http_proxy=proxy.url.replace("http://", "me:s3cret@"), no_proxy="")
        shell(f'httpGet "{site.url}/a"')
        os.environ.update(no_proxy="127.0.0.1")
        shell(f'httpGet "{site.url}/b"')
    sent = [(seen.path, seen.headers["proxy-authorization"]) for seen in proxy.seen + site.seen]
    assert sent == [(f"{site.url}/a", "Basic bWU6czNjcmV0"), ("/b", None)]


def test_a_dry_run_posts_nothing_and_reports_each_request_that_it_sends(home, site):
    site.pages["/"] = page(b"", 302, Location="/next")
    outcome = esther("--dry-run", "-c", f'httpPost "{site.url}" "text/plain" "x" >>| httpGet "{site.url}"')
    assert outcome.err.splitlines() == [
        f"dry run: POST {site.url} (not sent: empty response, status 200)",
        f"dry run: GET {site.url} (really sent)",
        f"dry run: GET {site.url}/next (really sent)",
    ]
    assert [seen.method for seen in site.seen] == ["GET", "GET"]


def certified(name, address):
    """Make a certificate that is its own authority, and return a server's side of TLS with it."""
    options = f"-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -days 2"
    rest = f"-addext subjectAltName=IP:{address} -keyout {name}.key -out {name}.pem"
    assert command(["openssl", "req", *options.split(), *rest.split()]).status == 0
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(f"{name}.pem", f"{name}.key")
    return tls


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the package openssl")
def test_https_needs_a_trusted_certificate_for_that_host(shell, site, monkeypatch):
    def refusal(server):
        outcome = shell.run(f'httpGet "{server.url}"')
        assert (outcome.status, server.seen) == (1, [])
        return outcome.err

    with serving(certified("ours", "127.0.0.1")) as ours, serving(certified("other", "127.0.0.2")) as other:
        assert re.search("certificate is not accepted: self.signed.*\n.*SSL_CERT_FILE", refusal(ours))
        monkeypatch.setenv("SSL_CERT_FILE", os.path.abspath("other.pem"))
        assert "certificate is not accepted: IP address mismatch" in refusal(other)
        monkeypatch.setenv("SSL_CERT_FILE", os.path.abspath("ours.pem"))
        ours.pages["/away"] = page(b"", 302, Location=site.url)
        assert shell(f'httpPost "{ours.url}" "text/plain" "é"') == '"fine" :: String'
        assert shell(f'httpGetWith [("X-Api-Key", "k")] "{ours.url}/away"') == '"fine" :: String'
    assert (ours.seen[0].body, ours.seen[1].headers["x-api-key"]) == ("é".encode(), "k")
    assert site.seen[0].headers["x-api-key"] is None


def test_pages_are_fetched_only_as_they_are_read(shell, site):
    for number in 1, 2, 3:
        link = f'</0>; title="a, b; rel=next"; rel=prev, </{number + 1}>; rel="last NEXT"'
        site.pages[f"/{number}"] = page(b"[%d, 0]" % number, **({"Link": link} if number < 3 else {}))
    shell(
        'let page url = httpRequest "GET" url [] ""'
        ' |> \\r -> ((fromJson r.body :: [Int]), mapMaybe (urlJoin url) (httpLink "next" r))'
    )
    assert shell(f'paginate page "{site.url}/1" |> take 3') == "[1,0,2] :: [Int]"
    assert [seen.path for seen in site.seen] == ["/1", "/2"]
    assert shell(f'paginate page "{site.url}/1"') == "[1,0,2,0,3,0] :: [Int]"
