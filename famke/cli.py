"""The `famke` command. A failure is one line on standard error and status 1; bad usage is status 2."""

import os

import click

from famke import control
from famke.errors import FamkeError
from famke.hosts import LOCALHOST, check_host
from store.home import default_home


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click leaves quietly.
        except (FamkeError, OSError) as error:
            click.echo(f"*** {error} ***", err=True)
            ctx.exit(1)


@click.group("famke", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
def main() -> None:
    """Manage the kernel that runs the processes of $ESTHER_HOME."""


@main.command()
@click.argument("name", default=LOCALHOST)
def ps(name: str) -> None:
    """List the running processes."""
    check_host(name)
    click.echo(f"{'ID':>8} {'CALLER':>8} {'SECONDS':>8}  DIRECTORY")
    for running in control.processes(default_home()):
        directory = click.format_filename(os.fsdecode(running.cwd))
        click.echo(f"{running.pid:8} {running.caller:8} {running.seconds:8.1f}  {directory}")


@main.command()
@click.argument("pid", metavar="ID", type=int)
def kill(pid: int) -> None:
    """Kill a process and its process group."""
    control.kill(default_home(), pid)


@main.command()
def stop() -> None:
    """Stop the kernel, if one runs, and kill its processes."""
    control.stop(default_home())


@main.command()
@click.argument("name", default=LOCALHOST)
def ping(name: str) -> None:
    """Time a round trip to the kernel."""
    check_host(name)
    echoes = control.ping(default_home())
    if not echoes:
        raise FamkeError(f"no kernel is running on {name}; one starts when a process is needed")
    for echo in echoes:
        click.echo(f"{name}: kernel {echo.kernel_pid} answered in {echo.seconds * 1000:.2f} ms")
