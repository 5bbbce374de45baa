"""`famke jobs`: the jobs of some hosts, as a table."""

import time
from collections.abc import Sequence

import click

from famke.client import Client
from famke.config import hosts, inventory
from famke.errors import FamkeError
from famke.wire.protocol import HOST, Job, printable


def show(client: Client, home: str, names: Sequence[str]) -> None:
    """All the hosts are asked at once. One that does not answer is reported after the others' jobs."""
    rows, failures = [("HOST", "NAME", "STATE", "STARTED", "DURATION", "CALLER")], []
    for host, answer in [(host, client.ask_for_jobs(host)) for host in inventory.expand(hosts.load(home), names)]:
        try:
            rows += [_row(host, job) for job in answer()]
        except FamkeError as error:
            failures.append(str(error).replace(HOST, host))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    if failures:
        raise FamkeError("; ".join(failures))


def _row(host: str, job: Job) -> tuple[str, str, str, str, str, str]:
    started = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(job.started))
    minutes, seconds = divmod(max(0, round(job.seconds)), 60)
    name, caller = [printable(text).replace("\n", " ") for text in (job.name, job.caller)]
    return host, name, job.state, started, f"{minutes // 60}:{minutes % 60:02}:{seconds:02}", caller
