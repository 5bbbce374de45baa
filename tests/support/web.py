"""An HTTP server on loopback, which answers from `pages` and notes what it has `seen`."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = b"" if self.path == "/early" else self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(SimpleNamespace(method=self.command, path=self.path, headers=self.headers, body=body))
        self.wfile.write(self.server.pages.get(self.path, page(b"fine")))

    do_GET = do_POST = do_PUT = do_HEAD = answer


def page(body, status=200, **headers):
    lines = [f"{name.replace('_', '-')}: {value}" for name, value in {"Content_Length": len(body), **headers}.items()]
    return "\r\n".join([f"HTTP/1.0 {status} Words", *lines, "", ""]).encode() + body


@contextmanager
def serving(tls=None):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url, server.pages, server.seen = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}", {}, []
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
