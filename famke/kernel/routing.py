"""Finding a route to a channel in another kernel, over the links that exist. Nothing here opens a connection.

A token is sent only to a neighbour that has proved that it has a route. The search floods the channel's alias and a
nonce until it reaches the owner, whose answer only a holder of the token can compute. So a host cannot collect tokens
by claiming to be another. Each kernel forwards a search once.
A route stays among the links of one owner: a limited key is no way to others, and others are no way for it.
"""

import hmac
import os
from collections.abc import Callable, Iterable
from functools import partial

from famke.errors import FamkeError
from famke.kernel import limited
from famke.kernel.channels import Channels
from famke.wire import names
from famke.wire.circuit import Circuit
from famke.wire.link import Link
from famke.wire.protocol import HOST, Attach, Close, Locate, Message, Proof

_MOST_HOPS = 16
_REMEMBERED_SEARCHES = 4096
_NOT_FOUND = f"The channel cannot be reached from {HOST}: the process that made it has ended, or its host is lost"


class Router:
    def __init__(self, node: str, channels: Channels, neighbours: Callable[[], Iterable[Link]]) -> None:
        self._node = node
        self._channels = channels
        self._neighbours = neighbours
        self._seen: dict[bytes, None] = {}

    def attach(self, circuit: Circuit, request: Attach) -> None:
        token, node = request.token, names.node_of(request.token)
        if node == self._node:
            self._channels.attach(circuit, token)
            return
        onward = Attach(token, request.hops + 1)
        links = self._candidates(node, circuit.link) if request.hops < _MOST_HOPS else []
        if owner := next((link for link in links if link.may_command and _claims(link, node)), None):
            circuit.extend(owner, onward)  # It could take the token anyway: it may run code here.
            return
        if circuit.link.caller.owner and not links:
            raise FamkeError(_not_found(circuit.link))
        locate = Locate(node, names.alias_of(token), os.urandom(16))
        self._remember(locate.nonce)

        def check(link: Link, proof: Proof) -> None:
            if hmac.compare_digest(proof.code, names.proof_of(token, locate.nonce)):
                search.abandon()
                circuit.extend(link, onward)

        search = _Search(circuit, check)
        search.flood(locate, links)

    def locate(self, circuit: Circuit, request: Locate) -> None:
        if request.node == self._node:
            if token := self._channels.token_for(circuit.link.caller, request.alias):
                circuit.send(Proof(names.proof_of(token, request.nonce)))
            circuit.close()
        elif request.nonce in self._seen:
            circuit.close()
        else:
            self._remember(request.nonce)
            search = _Search(circuit, lambda link, proof: link.relay(circuit.link, circuit.send, proof))
            search.flood(request, self._candidates(request.node, circuit.link))

    def _candidates(self, node: str, origin: Link) -> list[Link]:
        links = [link for link in self._neighbours() if link is not origin and link.greeting]
        links = [link for link in links if link.caller.owner == origin.caller.owner]
        return [link for link in links if _claims(link, node)] or links

    def _remember(self, nonce: bytes) -> None:
        self._seen[nonce] = None
        if len(self._seen) > _REMEMBERED_SEARCHES:
            del self._seen[next(iter(self._seen))]


class _Search:
    """A `Locate` sent to several neighbours. The asker's circuit is closed when all of theirs are."""

    def __init__(self, asker: Circuit, on_proof: Callable[[Link, Proof], None]) -> None:
        self._asker = asker
        self._on_proof = on_proof
        self._branches: dict[Link, Circuit] = {}
        asker.on_close(self.abandon)

    def flood(self, request: Locate, links: list[Link]) -> None:
        def ask(link: Link) -> Circuit:
            return self._asker.link.relay(link, partial(link.open, handler=partial(self._handle_branch, link)), request)

        self._branches = {link: ask(link) for link in links}
        self._give_up_if_done()

    def abandon(self) -> None:
        for branch in self._branches.values():
            branch.close()

    def _handle_branch(self, link: Link, message: Message) -> None:
        if isinstance(message, Proof):
            self._on_proof(link, message)
        elif isinstance(message, Close) and link in self._branches:
            del self._branches[link]
            self._give_up_if_done()

    def _give_up_if_done(self) -> None:
        if not any(branch.is_open for branch in self._branches.values()):
            self._asker.close(_not_found(self._asker.link))


def _not_found(asker: Link) -> str:
    if asker.caller.owner:
        return str(limited.missing(asker.caller, f"No channel of that token can be reached from {HOST}"))
    return _NOT_FOUND


def _claims(link: Link, node: str) -> bool:
    return link.greeting is not None and link.greeting.node == node
