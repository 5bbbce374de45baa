"""Runs one command through ssh alone, on a host where Esther cannot run.

The login shell is asked only for `sh`, which reads a script from its standard input, so no kind of login shell can
misread an argument. The script's reports stand among its output, behind a random mark; all before the first is the
login's own. The script then waits for a line from us. A second line cancels it, while a lost connection does not.
"""

from __future__ import annotations

import os
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial

from msgspec.structs import replace

from esther.commands import modes, outcomes
from esther.commands.children import Child
from esther.commands.command_env import CommandEnv
from esther.commands.decoding import decoded
from esther.commands.descriptors import PipeEnds
from esther.commands.notation import sh_text
from esther.commands.outcomes import Outcome, Refusal
from esther.effects import streams
from esther.effects.context import Context
from esther.effects.output_tails import OutputTail
from esther.posix import errors
from esther.remote.hosts.network import RemoteOutput, with_host
from esther.remote.hosts.plain_script import PlainScript
from esther.runtime.world import perform
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT, Launch
from esther.system.output import buffered
from esther.system.waiting import READABLE
from famke.config import hosts, inventory, settings
from famke.errors import FamkeError, describe_excess
from famke.signals.handlers import uninterrupted
from famke.transport import ssh
from store.model import values
from store.model.values import UNIT, Error, Moved, Raised, Thunk, Value, failure

_CANCEL_SECONDS = 2
_FRAME = r"""{{
exec 9>&2 6<&0 </dev/null
_report() {{ printf '\036{mark}%s\n' "$*" >&9; }}
_report begin; _report begin 9>&1
read _go <&6 || exit
{{ read _cancel && kill 0; }} <&6 >/dev/null 2>&1 9>&- &
_watcher=$!; exec 6<&-
( {script}; _s=$?; _report whole; exit $_s )
_s=$?; kill $_watcher 2>/dev/null; _report end $_s; _report end $_s 9>&1; exit 0
}}
"""


class _NotPlain(BaseException):
    """The action does more than run one command."""


class _Recorder(modes.Recorder):
    """Stands in for the context, to learn which command an action runs. Its result must not be needed yet."""

    def __init__(self) -> None:
        self.effects = 0
        self.command: Value = None
        self.mode: modes.Mode | None = None
        self.outcome: list[Value] = []

    def record(self, command: Value, mode: modes.Mode) -> Value:
        self.command, self.mode = command, mode
        return Thunk(_outcome, self.outcome)

    def adjust(self, setting: Value, action: Value) -> Value:
        earlier, self.effects = self.mode, self.effects - 2
        result = perform(action, self)
        if earlier is None:
            self.command = values.call(setting, (self.command,))
        return result

    @property
    def pending_signals(self) -> bool:
        """Each primitive asks once, and so does the end of the action."""
        self.effects += 1
        if self.effects > 2:
            raise _NotPlain
        return False

    def __getattr__(self, name: str) -> Value:
        raise _NotPlain


def _outcome(cell: list[Value]) -> Value:
    if not cell:
        raise _NotPlain
    return cell.pop()


def run(context: Context, host: str, action: Value, unfit: str, *, is_whole: bool, has_input: bool) -> Value:
    """`unfit` says why Esther cannot run there."""
    recorder = _Recorder()
    try:
        result = [perform(action, recorder)]
    except _NotPlain:
        recorder.mode = None
    if recorder.mode is None:
        raise failure("host", f"{unfit}\nwithout Esther a host can run only one plain command, such as `$(uptime)`")
    call = _Call(context, host, recorder.command, is_whole=is_whole, has_input=has_input)
    if not is_whole:
        recorder.outcome.append(call.result(recorder.mode))
        return result.pop()
    with context.open_scope():
        recorder.outcome.append(call.result(recorder.mode))
        values.force_fully(result[0])
    return result.pop()


def ssh_command(context: Context, host: str, remote: str, *options: str) -> list[str]:
    """Return the words that give a line to a host's login shell. The options come last among ours."""
    context.system.guard.require("all", "use ssh")
    try:
        address = inventory.resolve(hosts.load(context.home), host)
        assert isinstance(address, hosts.SshHost)
        seconds = round(settings.timeout_seconds())
        limits = f"-oConnectTimeout={seconds}", "-oServerAliveInterval=1", f"-oServerAliveCountMax={seconds}"
        return ssh.command_for(replace(address, arguments=(*limits, *options, *address.arguments)), remote)
    except FamkeError as error:
        raise failure("host", str(error)) from None


def _tell(context: Context, descriptor: int, text: str) -> None:
    context.system.files.set_blocking(descriptor, False)
    with suppress(BrokenPipeError), buffered(context.system, context.waiter, descriptor) as output:
        output.write(files.encode(text))


class _Stream:
    """Parts what the command wrote to one descriptor from the script's reports."""

    def __init__(self, number: int, mark: str) -> None:
        self.number, self._mark, self._held = number, b"\x1e" + mark.encode(), b""
        self.reports: list[list[str]] = []
        self.report_bytes = 0
        self.greeting = b""

    @property
    def has_ended(self) -> bool:
        return bool(self.reports) and self.reports[-1][:1] == ["end"]

    def take(self, chunk: bytes) -> bytes:
        data, output, self._held = self._held + chunk, b"", b""
        while data and not self.has_ended:
            before, mark, after = data.partition(self._mark)
            report, newline, data = after.partition(b"\n")
            if not mark and (start := before.rfind(b"\x1e")) >= 0 and self._mark.startswith(before[start:]):
                before, self._held = before[:start], before[start:]
            if self.reports:
                output += before
            else:
                self.greeting = (self.greeting + before)[-1000:]
            if newline:
                self.reports.append(report.decode(errors="replace").split())
                self.report_bytes += len(mark) + len(report)
            elif mark:
                self._held = mark + report[:100]
        return output


class _Call:
    def __init__(self, context: Context, host: str, command: Value, *, is_whole: bool, has_input: bool) -> None:
        self.context, self.host, self.is_whole = context, host, is_whole
        self.command, self.outcome = decoded(command), Outcome()
        self.shown, self.kept = RemoteOutput(context, f"[{host}] "), OutputTail()
        try:
            self.script = PlainScript(self.command, has_input=has_input)
        except Raised as error:
            raise Raised(with_host(error.dynamic, host)) from None

    def result(self, mode: modes.Mode) -> Value:
        context = self.context
        effect = f"run `{sh_text(self.command)}` on {self.host} through ssh (skipped)"
        output = context.system.network.control(self._output, effect) or (each for each in list[tuple[int, bytes]]())
        if callable(mode):
            return streams.stream(context, self._source(output, mode))
        with closing(output):
            if mode == "capture":
                pieces = list(output)
                out, err = [files.decode(b"".join([data for n, data in pieces if n == fd])) for fd in (STDOUT, STDERR)]
                return {"code": self.outcome.status, "err": err, "out": out}
            for _ in self._shown(output, kept=None):
                pass
        if self.outcome.status:
            self._fail(
                self.outcome.faults or [f"`{self.outcome.answered_by}` exited with status {self.outcome.status}"]
            )
        return UNIT

    def _source(self, output: Generator[tuple[int, bytes], None, None], batches: modes.Batching) -> streams.Batches:
        with closing(output):
            next(output, None)
            yield ()
            yield from batches(self._shown(output, kept=STDOUT))
        if self.outcome.faults:
            self._fail(self.outcome.faults)

    def _fail(self, faults: Iterable[str]) -> None:
        error = Error("command", f"{self.host}: " + "\n".join(faults), output=tuple(self.kept.lines()))
        raise failure(error.kind, error.message, status=self.outcome.status, output=self.shown.added_to(error).output)

    def _shown(self, output: Iterable[tuple[int, bytes]], kept: int | None) -> Iterator[bytes]:
        try:
            for number, data in output:
                if number == kept:
                    self.kept.add(data)
                    yield data
                else:
                    self.shown.write(number, data)
        finally:
            self.shown.finish()

    def _output(self) -> Generator[tuple[int, bytes], None, None]:
        """Yield nothing of note once the command has started, and then what it writes."""
        context, system, mark = self.context, self.context.system, os.urandom(12).hex()
        words = ssh_command(context, self.host, "exec sh")
        program = next(CommandEnv.of(context).programs(words[0], None), words[0])
        ends, child, has_begun, size, limit = PipeEnds(system), Child(context), False, 0, settings.reply_bytes()
        out, err = _Stream(STDOUT, mark), _Stream(STDERR, mark)
        (its_input, orders), (from_out, its_out), (from_err, its_err) = ends.pipe(), ends.pipe(), ends.pipe()
        readers, tell = {from_out: out, from_err: err}, partial(_tell, context, orders)
        try:
            descriptors = {STDIN: its_input, STDOUT: its_out, STDERR: its_err}
            child.start(Launch(program, words, ssh.environment(b""), descriptors, group=0))  # Ctrl-C is for us alone.
            ends.close(descriptors.values())
            tell(_FRAME.format(mark=mark, script=self.script.text))
            while readers:
                for reader in context.waiter.wait([(reader, READABLE) for reader in readers]):
                    stream, chunk = readers[reader], system.files.read(reader, streams.CHUNK)
                    data = stream.take(chunk)
                    if not chunk or stream.has_ended:
                        del readers[reader]
                    if out.reports and not has_begun:
                        has_begun = True
                        tell("go\n")
                        yield STDOUT, b""
                    size = len(data) if b"\n" in data and not self.is_whole else size + len(data)
                    if max(size, stream.report_bytes) > limit:
                        raise failure("host", describe_excess(self.host, limit))
                    if data:
                        yield stream.number, data
        except Refusal as refusal:
            raise failure("host", f"{self.host}: {refusal.outcome.faults[0]}") from None
        finally:
            with uninterrupted():
                if has_begun and not (out.has_ended or Moved.is_under_way):
                    self._cancel(orders, list(readers))
                child.stop()
                ends.close_all()
        self._conclude(out, err)

    def _cancel(self, orders: int, readers: list[int]) -> None:
        """ssh must live until the line has arrived, which it has when the other side hangs up."""
        system, deadline = self.context.system, time.monotonic() + _CANCEL_SECONDS
        with suppress(OSError):
            system.files.write(orders, b"cancel\n")
            while readers and (left := deadline - time.monotonic()) > 0:
                ready = system.files.poll([(reader, READABLE) for reader in readers], left)
                readers = [each for each in readers if each not in ready or system.files.read(each, streams.CHUNK)]

    def _conclude(self, out: _Stream, err: _Stream) -> None:
        """The script's status decides. The reports of the last pipeline say which program is to blame."""
        if not out.reports:
            cause = "".join(files.decode(err.greeting).strip().splitlines()[-1:])
            raise failure("host", f"Cannot run sh on {self.host} through ssh: {cause}".removesuffix(": "))
        if not (out.has_ended and out.reports[-1][-1].isdecimal()):
            raise failure("host", f"The ssh connection to {self.host} was lost, or its sh was killed")
        if status := int(out.reports[-1][-1]):
            self.outcome = self._blamed(err.reports, status)

    def _blamed(self, reports: list[list[str]], status: int) -> Outcome:
        programs, quiet = self.script.programs, CommandEnv.of(self.context).get(outcomes.QUIET_STATUS)
        ended = [(each[0], int(each[1])) for each in reports if len(each) == 2 and each[1].isdecimal()]
        refusals = [code for name, code in ended if name == "refused"]
        known = [(int(name), code) for name, code in ended if name.isdecimal() and int(name) < len(programs)]
        codes = {number: code for number, code in known if programs[number][0] == programs[known[-1][0]][0]}
        if status == errors.NOT_EXECUTABLE and refusals:
            codes = {number: refusals[-1] if code == status else code for number, code in codes.items()}
            status = refusals[-1]
        stages = [outcomes.of_call(programs[each][1] or [":"], codes[each], (), quiet) for each in sorted(codes)]
        found = outcomes.of_pipeline(stages or [Outcome()])
        is_explained = found.status and ["whole"] in reports  # Or else a check, or `exit`, ended it.
        return found if is_explained else outcomes.of_program(outcomes.shortened(sh_text(self.command)), status)
