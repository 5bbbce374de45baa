"""Requests about jobs. They are answered from the records on disk, so a job may be another kernel's."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from famke.errors import FamkeError
from famke.kernel import limited
from famke.kernel.job_records import Records
from famke.kernel.relay import Relay
from famke.wire.circuit import Circuit
from famke.wire.flow_control import Outflow
from famke.wire.parcel import Parcel
from famke.wire.protocol import HOST, Caller, Cancel, Credit, Ended, Job, JobList, ListJobs, Message, ReadJob


class Jobs:
    def __init__(self, records: Records, relays: Mapping[str, Relay]) -> None:
        self._records, self._relays = records, relays
        self.unconfirmed: dict[str, Relay] = {}
        """Actions that are over, and whose parents may not have heard so."""
        self._waiting: dict[Circuit, tuple[str, Callable[[Job], None]]] = {}

    def answer(self, circuit: Circuit, request: ListJobs | ReadJob) -> None:
        caller = circuit.link.caller
        match request:
            case ListJobs(name=None):
                self._records.prune()
                circuit.answer(JobList(tuple(self._records.all(caller.owner))))
            case ListJobs(name=str(name)):
                circuit.answer(JobList((job,) if (job := self.find(caller, name)) else ()))
            case ReadJob(name=name, part="output"):
                _send(circuit, [Parcel(self._records.output(self._named(caller, name).serial))], None)
            case ReadJob(name=name):
                self._await(circuit, self._named(caller, name), lambda job: self._send_result(circuit, job))

    def find(self, caller: Caller, name: str) -> Job | None:
        """A caller may know of a loss before we do, so to ask for an action by its serial makes it a job."""
        relay = self._relays.get(name) or self.unconfirmed.get(name)
        if relay and relay.has_parent and caller.reaches(relay.caller.owner):
            relay.keep()
        return next((job for job in reversed(self._records.all(caller.owner)) if name in (job.name, job.serial)), None)

    def monitor(self, circuit: Circuit, job: Job) -> None:
        self._await(circuit, job, lambda job: circuit.answer(Ended(None if job.state == "done" else job.reason)))

    def kill(self, job: Job) -> None:
        if relay := self._relays.get(job.serial):
            relay.kill()
        elif job.state == "running":
            with suppress(OSError):
                open(self._records.path(job.serial, "kill"), "wb").close()

    def look(self) -> None:
        """Answer those who wait for a job that has ended, and kill what another kernel has asked us to."""
        self.unconfirmed = {serial: relay for serial, relay in self.unconfirmed.items() if relay.has_parent}
        for relay in list(self._relays.values()):
            if relay.recorder and relay.recorder.is_to_be_killed:
                relay.kill()
        jobs = {serial: self._records.read(serial) for serial in {serial for serial, _ in self._waiting.values()}}
        for circuit, (serial, answer) in list(self._waiting.items()):
            job = jobs[serial]
            if circuit.is_open and job and job.state == "running":
                continue
            del self._waiting[circuit]
            if job is None:
                circuit.close(f"The job's record on {HOST} was removed")
            elif circuit.is_open:
                answer(job)

    def _named(self, caller: Caller, name: str) -> Job:
        if (job := self.find(caller, name)) is None:
            missing = limited.missing(caller, f'There is no job "{name}" on {HOST}')
            raise FamkeError(f"{missing}\n`famke jobs {HOST}` lists those that are kept")
        return job

    def _await(self, circuit: Circuit, job: Job, answer: Callable[[Job], None]) -> None:
        def handle(message: Message) -> None:
            if isinstance(message, Cancel):
                if relay := self._relays.get(job.serial):
                    relay.cancel()
                circuit.close()

        circuit.handler, self._waiting[circuit] = handle, (job.serial, answer)
        self.look()

    def _send_result(self, circuit: Circuit, job: Job) -> None:
        try:
            _send(circuit, self._records.result(job.serial), job.reason)
        except (FamkeError, OSError) as error:
            circuit.close(job.reason or str(error))


def _send(circuit: Circuit, parcels: Iterable[Parcel], reason: str | None) -> None:
    outflow = Outflow(circuit.send)
    outflow.unsent += parcels

    def handle(message: Message) -> None:
        outflow.grant(message.amount if isinstance(message, Credit) else 0)
        if not outflow.unsent or isinstance(message, Cancel):
            circuit.close(reason)

    circuit.handler = handle
    handle(Credit(0))
