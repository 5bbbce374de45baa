"""The caller's side of a bootstrap: a link to an ssh host that begins by making sure that the host has our code.

One connection finds a Python, sends it the installer and, if it asks, the bundle, and then carries the link, whose
frames wait until then. Only lines with the prefix count, so whatever the login prints is skipped. Nothing here waits.
"""

import hashlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property

import msgspec

from famke.config.installation import Installation, find_installation
from famke.errors import FamkeError, describe_unfit
from famke.shipping import installer
from famke.shipping.targets import Target, own_target
from famke.transport.loop import Loop, SocketTransport
from famke.wire.circuit import ignore
from famke.wire.protocol import Hello, printable
from store import cache as cached_files

_PIECE_BYTES = 120 << 10
_STALL_SECONDS = 30
_BUILDER = "import sys; sys.path[:0] = sys.argv[4:]; from famke.shipping.bundle import main; main(*sys.argv[1:4])"
_PYTHONS = (
    f"python3.{sys.version_info.minor}",  # Our own version needs no wheels, and runs our bytecode.
    "python3",
    *(f"python3.{minor}" for minor in range(16, 10, -1)),
    "python",
    "/opt/homebrew/bin/python3",  # macOS leaves it off the PATH of a command that ssh runs.
)
_IS_SUITABLE = 'import sys, json, zlib; sys.exit(sys.version_info < (3, 11) or "cpy" not in sys.implementation.name)'

Receiver = Callable[[bytes | FamkeError], None]


def command() -> str:
    """Return what the login shell runs. Every shell leaves single quotes alone if they hold no `!`, `\\` or newline.

    The prefix is put together there, so that a login that echoes its command does not say it.
    """
    head, tail = installer.PREFIX[:5], installer.PREFIX[5:]
    script = (
        f'say() {{ echo "{head}""{tail}$*"; }}; seen=; for python in {" ".join(dict.fromkeys(_PYTHONS))}; do '
        "command -v $python >/dev/null 2>&1 || continue; say busy; "
        'if $python -ISc "$1" </dev/null >/dev/null 2>&1; then say python; exec $python -ISc "$2"; fi; '
        "seen=${seen:-$($python -V 2>&1 </dev/null)}; done; say lacks $seen"
    )
    return f"exec sh -c '{script}' sh '{_IS_SUITABLE}' 'import sys; exec(sys.stdin.buffer.read({len(_installer())}))'"


@cache
def _installer() -> bytes:
    with open(installer.__file__, "rb") as file:
        return file.read()


class Bundles:
    """The bundle for each target: its name, a space and its content. All hosts of a target share one, and its build."""

    def __init__(self, loop: Loop, home: str, runner: str) -> None:
        self._loop, self._runner = loop, runner
        self._folder = os.path.join(home, "cache", "famke", "bundles")
        self._ready: dict[Target, bytes] = {}
        self._builds: dict[Target, tuple[subprocess.Popen[bytes], list[Receiver]]] = {}

    def get(self, target: Target, receiver: Receiver) -> None:
        if target not in self._ready and target not in self._builds:
            # Installing another version of a dependency changes the time of its folder.
            folders = [each for each in self._installation.search_path if each.endswith("-packages")]
            facts = self._installation.fingerprint, target, list(map(os.path.getmtime, filter(os.path.isdir, folders)))
            path = os.path.join(self._folder, hashlib.sha256(repr(facts).encode()).hexdigest()[:32])
            if bundle := cached_files.read(path):
                self._ready[target] = bundle
            else:
                self._build(target, path)
        if target in self._ready:
            receiver(self._ready[target])
        else:
            self._builds[target][1].append(receiver)

    def prepare(self) -> None:
        """Start on the bundle for our own platform while ssh logs in, unless a host has shown what is needed."""
        if not self._ready and not self._builds:
            with suppress(OSError, FamkeError, msgspec.ValidationError):
                self.get(own_target(), ignore)

    def close(self) -> None:
        for builder, _ in self._builds.values():
            with builder, suppress(ProcessLookupError):
                os.killpg(builder.pid, signal.SIGKILL)

    @cached_property
    def _installation(self) -> Installation:
        return find_installation(self._runner)

    def _build(self, target: Target, path: str) -> None:
        import tempfile

        def read() -> None:
            with suppress(BlockingIOError):
                pieces.append(os.read(pipe, 1 << 20))
                if not pieces[-1]:
                    finish()

        def finish() -> None:
            self._loop.forget(pipe)
            outcome: bytes | FamkeError
            with builder, errors:
                if builder.wait() == 0:
                    outcome = self._ready[target] = b"".join(pieces)
                else:
                    errors.seek(0)
                    said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                    outcome = FamkeError(said or "the program that packs it was killed")
            for receiver in self._builds.pop(target)[1]:
                receiver(outcome)

        arguments = [self._runner, msgspec.json.encode(target).decode(), path, *self._installation.search_path]
        errors = tempfile.TemporaryFile()  # noqa: SIM115
        builder = subprocess.Popen(
            [sys.executable, "-I", "-c", _BUILDER, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
        )
        assert builder.stdout is not None
        pipe = builder.stdout.fileno()
        pieces: list[bytes] = []
        os.set_blocking(pipe, False)
        self._loop.watch(pipe, read)
        self._builds[target] = builder, []


class Bootstrap(SocketTransport):
    def __init__(
        self, loop: Loop, end: socket.socket, name: str, hello: Hello, marker: bytes, bundles: Bundles
    ) -> None:
        self.bundles = bundles
        self._waiting: list[bytes] | None = []
        """The link's frames, until the host is ready for them."""
        self._expected: tuple[str, ...] = ("python", "lacks", "ready")
        self._last_line = ""
        self._content = self._upload = memoryview(b"")
        super().__init__(loop, end, name, hello, marker)

    def send(self, frame: bytes) -> None:
        if self._waiting is None:
            super().send(frame)
        else:
            self._waiting.append(frame)

    def read(self) -> bool:
        if self._waiting is None or not self._is_open:
            return super().read()
        has_read = self._socket.fill()
        while self._waiting is not None and self._is_open and (line := self._socket.take_line()) is not None:
            other, prefix, said = line.decode(errors="replace").partition(installer.PREFIX)
            if not prefix:
                self._last_line = other.strip() or self._last_line
            else:
                self.link.note_activity()
                word, _, detail = said.strip().partition(" ")
                self._hear(word, detail)
        if self._waiting is None:
            self._handle(True)
        elif self._socket.has_ended and self._is_open:
            self.link.end(self.explain_hang_up())
        return has_read

    def close(self) -> None:
        """If ssh gives no cause, a login that was refused may have given one on its standard output."""
        if "python" in self._expected and self._last_line and str(self.link.ending).endswith("through ssh"):
            self.link.ending = printable(f"{self.link.ending}: {self._last_line[-200:]}")
        super().close()

    def _hear(self, word: str, detail: str) -> None:
        match word if word in (*self._expected, "busy", "failed") else None:
            case "python":
                self._write(_installer(), "target")
            case "lacks":
                self._fail("it has no Python 3.11 or later" + (f" that will do, only {detail}" if detail else ""))
            case "target":
                self._expected = ()
                self._on_target(detail)
            case "need":
                self._upload = self._content
                self._write(b"", "ready")
            case "ready":  # If it comes first, the host runs a `famke bridge` of its own, whatever we ask for.
                self._expected = ()
                frames, self._waiting = self._waiting or [], None
                for frame in frames:
                    self.send(frame)
            case "failed":
                self._fail(detail)
            case None:
                self._fail(f"its installer said {word[:40]!r} out of turn")

    def _on_target(self, description: str) -> None:
        try:
            self.bundles.get(msgspec.json.decode(description, type=Target), self._offer)
        except (msgspec.DecodeError, RecursionError) as error:
            self._fail(f"it describes its platform wrongly ({error})")
        except (OSError, FamkeError) as error:
            self._fail(f"the caller cannot pack it: {error}")

    def _offer(self, bundle: bytes | FamkeError) -> None:
        if isinstance(bundle, FamkeError):
            self._fail(str(bundle))
        elif self._is_open:
            name = bundle[: bundle.index(b" ")]
            self._content = memoryview(bundle)[len(name) + 1 :]
            self._write(b"run %s %d %d\n" % (name, len(self._content), _STALL_SECONDS), "need", "ready")

    def _write(self, data: bytes, *expected: str) -> None:
        self._socket.unsent += data
        self._expected = expected
        self._loop.soon(self._flush)

    def _flush(self) -> None:
        """Take the upload a piece at a time, so that many hosts at once cost little memory."""
        while self._upload and self._is_open and len(self._socket.unsent) < _PIECE_BYTES:
            self._socket.unsent += self._upload[:_PIECE_BYTES]
            self._upload = self._upload[_PIECE_BYTES:]
            self._socket.flush()
        super()._flush()
        if self._upload and self._is_open and not self._socket.unsent:
            self._loop.soon(self._flush)

    def _fail(self, cause: str) -> None:
        self.link.end(describe_unfit(self.link.name, cause))
