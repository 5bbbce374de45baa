"""`famke offers`: the saved functions of a host that this key may call. Only the host's runner can describe them."""

import os
from contextlib import closing, suppress

import click
import msgspec

from famke.client import Client
from famke.errors import FamkeError
from famke.wire.offers import QUESTION, Offer
from famke.wire.parcel import Parcel
from famke.wire.protocol import printable


def ask(client: Client, host: str) -> list[Offer]:
    with closing(client.spawn(host, cwd="/", env=os.environ, output=lambda *_: None)) as peer:
        peer.send(Parcel(QUESTION))
        answer = peer.receive().data
        with suppress(FamkeError):  # Let it end by itself, or the host's record would say that it was cancelled.
            peer.receive()
    try:
        return msgspec.json.decode(answer, type=list[Offer])
    except (msgspec.DecodeError, RecursionError):
        raise FamkeError(f"{host} did not answer with a list of functions") from None


def show(client: Client, host: str) -> None:
    """Only a signature starts a line, so a doc cannot pass for one."""
    offers = ask(client, host)
    for offer in offers:
        click.echo(printable(f"{offer.name} :: {offer.type}").replace("\n", " "))
        for line in printable(offer.doc).splitlines():
            click.echo(f"    {line}".rstrip())
    if not offers:
        click.echo(f"{host} offers nothing to this key", err=True)
