"""The names of the hosts that can be called."""

from famke.errors import FamkeError

LOCALHOST = "localhost"


def check_host(name: str) -> None:
    if name != LOCALHOST:
        raise FamkeError(f'unknown host "{name}": the only host is "{LOCALHOST}"')
