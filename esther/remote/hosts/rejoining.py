"""Under `retry` and `supervise`, an action that was only lost is waited for, and not started a second time."""

from __future__ import annotations

from esther.effects.context import Context
from esther.remote.hosts.network import Network, PeerLink
from esther.system import files
from esther.system.interface import STDERR


def rejoin(context: Context, host: str, request: bytes) -> PeerLink | None:
    """Return a link to the job that an earlier attempt's request became, if that is running or has ended well."""
    if (attempts := context.attempts) is None:
        return None
    network = Network.of(context)
    attempts[:] = [(sent, peer) for sent, peer in attempts if peer.ending is None or peer.is_lost]
    lost = [(sent, peer) for sent, peer in attempts if peer.is_lost and peer.host == host]
    for sent, peer in sorted(lost, key=lambda each: each[0] != request):
        name = str(peer.job)
        states = {job.state for job in network.call(network.call(network.client.ask_for_jobs, host, name))}
        if (sent, peer) not in attempts:  # Another strand has dealt with it meanwhile.
            continue
        attempts.remove((sent, peer))
        if sent == request and states & {"running", "done"}:
            files.write_text(context.system, STDERR, f"{host}: not started again, as it became {peer.whereabouts}\n")
            found = network.call(lambda: network.client.job_result(host, name, adopts=True))  # noqa: B023
            attempts.append((request, found))
            network.actions.add(found)
            return PeerLink(network, found, host)
        if "running" in states:
            files.write_text(context.system, STDERR, f"warning: a lost action still runs as {peer.whereabouts}\n")
            attempts.append((sent, peer))
    return None
