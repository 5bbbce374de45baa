"""The `famke` command. A failure is one line on standard error and status 1; bad usage is status 2."""

import socket
import time
from contextlib import closing

import click

from famke.admin import completion, control
from famke.admin.completion import Command
from famke.client import Client
from famke.config import hosts, keys, rights, trusted
from famke.errors import FamkeError
from famke.signals import inherited
from famke.wire import names
from famke.wire.protocol import HOST, LOCALHOST, printable
from store.names.home import default_home

DEFAULT_RUNNER = "esther.shell.remote:run"
DEFAULT_ADDRESS = f"{hosts.LOOPBACK}:7411"


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click leaves quietly.
        except (FamkeError, OSError) as error:
            click.echo(f"*** {str(error).replace(HOST, LOCALHOST)} ***", err=True)
            ctx.exit(1)


def _takes_runner(command: Command) -> Command:
    """Accept --runner both before and after the name of a subcommand."""

    def note(context: click.Context, _: click.Parameter, runner: str | None) -> None:
        if runner is not None:
            context.meta["runner"] = runner

    text = f"What processes call.  [default: {DEFAULT_RUNNER}]"
    return click.option("--runner", metavar="MODULE:FUNCTION", callback=note, expose_value=False, help=text)(command)


def _takes_rights(command: Command) -> Command:
    allow = "Give it a right: pure, read=FOLDER, write=FOLDER, run=PROGRAM or net=HOST."
    command = click.option("--only", metavar="NAME", multiple=True, help="Let it call this saved function.")(command)
    command = click.option("--allow", metavar="RIGHT", multiple=True, help=allow)(command)
    return click.option("--name", metavar="NAME", help="What refusals and the record call it.")(command)


def _runner() -> str:
    return str(click.get_current_context().meta.get("runner", DEFAULT_RUNNER))


def _client() -> closing[Client]:
    return closing(Client(default_home(), _runner()))


@click.group("famke", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@completion.script_option("famke")
@click.version_option(package_name="esther")
@_takes_runner
def main() -> None:
    """Manage the kernel of $ESTHER_HOME, its keys, and the hosts that it can call."""
    inherited.reset()


@main.command()
@click.option("--listen", metavar="HOST:PORT", default=DEFAULT_ADDRESS, show_default=True, help="Port 0 picks one.")
@click.option("--name", metavar="NAME", help="This node's name.  [default: the machine's]")
@_takes_runner
def serve(listen: str, name: str | None) -> None:
    """Take calls from the trusted keys."""
    from famke.admin import serving

    node = socket.gethostname() if name is None else hosts.checked_name(name)
    serving.serve(default_home(), _runner(), listen, node, lambda bound: click.echo(f"listening on {bound} as {node}"))


@main.command(hidden=True)
@_takes_rights
@_takes_runner
def bridge(name: str | None, allow: list[str], only: list[str]) -> None:
    """Join the standard streams to the kernel. This is what ssh runs."""
    from famke.admin import bridging

    bridging.bridge(default_home(), _runner(), name, rights.parse(allow, only))


@main.command()
def key() -> None:
    """Print the public key, which is made on first use."""
    click.echo(keys.own_pair(default_home())[0].hex())


@main.command()
@click.argument("key", required=False, metavar="[KEY|NAME]")
@_takes_rights
def trust(key: str | None, name: str | None, allow: list[str], only: list[str]) -> None:
    """Let a key run code here, with all rights unless some are given. Without a key, list the trusted ones."""
    from famke.admin import trusting

    if key is not None:
        trusting.trust(default_home(), key, name, rights.parse(allow, only))
    elif name is not None or allow or only:
        raise click.UsageError("Give the KEY that these options are for.")
    else:
        trusting.show(default_home())


@main.command()
@click.argument("key", metavar="KEY|NAME")
def distrust(key: str) -> None:
    """Stop trusting a key, and end its connections and processes."""
    trusted.distrust(default_home(), key)
    control.statuses(default_home())


@main.group()
def host() -> None:
    """Manage the hosts that can be called."""


@host.command("add")
@click.argument("name")
@click.argument("address")
@click.argument("key", required=False)
@click.option(
    "--command", metavar="TEXT", help="What runs an installed `famke` on an ssh host.  [default: send Esther]"
)
@click.option("--group", "groups", metavar="NAME", multiple=True, help="Put it in a group, or in several with commas.")
@click.option("--var", "variables", metavar="NAME=VALUE", multiple=True, help="Give it a variable.")
def add_host(
    name: str, address: str, key: str | None, command: str | None, groups: list[str], variables: list[str]
) -> None:
    """Add NAME at HOST:PORT with its KEY, or at ssh://[USER@]HOST[:PORT]. The address `local` is this machine."""
    if address.startswith("ssh://") or address == hosts.LOCAL:
        if key is not None:
            raise click.UsageError("An ssh host needs no KEY.")
    elif key is None or command is not None:
        raise click.UsageError("A host at HOST:PORT needs its KEY, and takes no --command.")
    groups = [group for listed in groups for group in listed.split(",")]
    hosts.add(default_home(), name, hosts.parse(address, key or command or ""), groups, variables)


@host.command("import")
@click.argument("path", type=click.Path())
def import_hosts(path: str) -> None:
    """Add the hosts of an Ansible inventory: a file of INI or YAML, or a folder of them."""
    from famke.admin.ansible import importing

    done, notes = importing.run(default_home(), path)
    control.statuses(default_home())
    click.echo(printable("\n".join(done)))
    for note in notes:
        click.echo(printable(note), err=True)


@host.command("ls")
def list_hosts() -> None:
    """List the hosts."""
    for name, entry in sorted(hosts.load(default_home()).items()):
        click.echo(f"{name} {entry}" if isinstance(entry, FamkeError) else entry)


@host.command("rm")
@click.argument("name", shell_complete=completion.host_names)
def remove_host(name: str) -> None:
    """Remove a host, and end the connection to it."""
    hosts.remove(default_home(), name)
    control.statuses(default_home())


@host.command("clean")
@click.argument("name", shell_complete=completion.host_names)
def clean_host(name: str) -> None:
    """Remove the copies of Esther that were sent to an ssh host."""
    from famke.admin import cleaning

    count = cleaning.clean(default_home(), name)
    click.echo(f"{name}: removed {count} {'copy' if count == 1 else 'copies'} of Esther")


@main.command()
@click.argument("name", default=LOCALHOST, shell_complete=completion.host_names)
@_takes_runner
def ping(name: str) -> None:
    """Time a round trip to a host's kernel."""
    if name == LOCALHOST:
        answers = control.statuses(default_home())
    else:
        with _client() as client:
            client.status(name)  # The first one includes connecting.
            started = time.perf_counter()
            answers = [(client.status(name), time.perf_counter() - started)]
    if not answers:
        raise FamkeError("No kernel is running on localhost; one starts when it is needed")
    for status, seconds in answers:
        click.echo(f"{name}: kernel {status.pid} answered in {seconds * 1000:.2f} ms")


@main.command()
@click.argument("name", default=LOCALHOST, shell_complete=completion.host_names)
@_takes_runner
def ps(name: str) -> None:
    """List a host's processes."""
    if name == LOCALHOST:
        listings = [(status.name, status) for status, _ in control.statuses(default_home())]
    else:
        with _client() as client:
            listings = [(name, client.status(name))]
    click.echo(f"{'ID':<28} {'PID':>8} {'SECONDS':>9}  PARENT")
    for node, status in listings:
        for running in status.processes:
            process_id = names.process_id(node, running.serial)
            parent = running.parent + (f" (job {running.job})" if running.job else "")
            click.echo(printable(f"{process_id:<28} {running.pid:8} {running.seconds:9.1f}  {parent}"))


@main.command()
@click.argument("names", metavar="[HOST|@GROUP]...", nargs=-1, shell_complete=completion.host_names)
@_takes_runner
def jobs(names: list[str]) -> None:
    """List the jobs that run on hosts, and those that are kept."""
    from famke.admin.jobs import show

    with _client() as client:
        show(client, default_home(), names or [LOCALHOST])


@main.command()
@click.argument("name", metavar="HOST", shell_complete=completion.host_names)
@_takes_runner
def offers(name: str) -> None:
    """List the saved functions of a host that this key may `call`."""
    from famke.admin.offers import show

    with _client() as client:
        show(client, name)


@main.command()
@click.argument("target", metavar="ID|[HOST]", shell_complete=completion.host_names)
@click.argument("job", required=False)
@_takes_runner
def kill(target: str, job: str | None) -> None:
    """Kill a process or a job, on any host, and its descendants. An ID is HOST:SERIAL or HOST:JOB."""
    host, _, name = (target, "", job) if job is not None else target.rpartition(":")
    if job is None and host and name.isalnum() and control.kill(default_home(), target):
        return
    with _client() as client:
        client.kill_job(host or LOCALHOST, name)


@main.command()
@click.option("--name", "names", metavar="NAME", multiple=True, help="Show only this caller, by its name or key.")
@click.option("--id", "run", metavar="ID", help="Show only this request, and the start of those that it made.")
@click.option("--since", metavar="TIME", help="Begin at an age such as 2h, or a time such as '2025-03-01 14:30'.")
@click.option("-n", "--last", metavar="N", type=click.IntRange(0), help="Show only the last N entries.")
@click.option("-f", "--follow", "follows", is_flag=True, help="Go on showing entries as they are written.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
def log(names: list[str], run: str | None, since: str | None, last: int | None, follows: bool, as_json: bool) -> None:
    """Show what callers have run on this host, oldest first."""
    from famke.admin.log import show

    show(default_home(), names, run, since, last, as_json, follows)


@main.command()
def stop() -> None:
    """Stop the kernel, if one runs, and kill its processes."""
    control.stop(default_home())
