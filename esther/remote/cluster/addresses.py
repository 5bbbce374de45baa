"""From what the user wrote, and the environment, to a `Cluster`. Dask never gets an address that lacks a host."""

from __future__ import annotations

import math
import os
import re

import msgspec

from esther.effects.context import Context, reporting
from esther.remote.cluster.wire import Cluster
from esther.system import files
from store.model.notation import quote
from store.model.values import failure

_TLS = ("ESTHER_CLUSTER_CA", "ESTHER_CLUSTER_CERT", "ESTHER_CLUSTER_KEY")
_TIMEOUT, _WORKER_TIMEOUT, _DEFAULT_SECONDS = "ESTHER_CLUSTER_TIMEOUT", "ESTHER_CLUSTER_SILENCE", "30"
_ADDRESS = re.compile(r"(?:(tcp|tls)://)?([A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})")


class _SchedulerFile(msgspec.Struct):
    address: str


def cluster_at(context: Context, address: str) -> Cluster:
    context.system.guard.require("all", "use a cluster")
    if address.endswith(".json"):
        address = _address_in(context, address)
    found = _ADDRESS.fullmatch(address)
    if not found or found[2] in ("0.0.0.0", "[::]") or not 0 < int(found[3]) < 1 << 16:
        forms = "write tcp://HOST:PORT, tls://HOST:PORT, or the name of the scheduler's .json file"
        raise failure("argument", f"{quote(address)} is not the address of a Dask scheduler\n{forms}")
    authority, certificate, key = paths = [_file(context, name) for name in _TLS]
    if any(paths) and found[1] == "tcp":
        raise failure("argument", f"{address} is not encrypted, but {_TLS[0]} and its like ask for TLS\nuse tls://")
    if any(paths) and not (authority and certificate):
        raise failure("argument", f"TLS needs both {_TLS[0]} and {_TLS[1]}")
    scheme = found[1] or ("tls" if authority else "tcp")
    timeout, worker_timeout = _seconds(context, _TIMEOUT), _seconds(context, _WORKER_TIMEOUT)
    return Cluster(f"{scheme}://{found[2]}:{found[3]}", timeout, worker_timeout, authority, certificate, key)


def _address_in(context: Context, path: str) -> str:
    with reporting("read", path):
        data = files.read_file(context.system, path)
    try:
        return msgspec.json.decode(data, type=_SchedulerFile).address
    except (ValueError, RecursionError) as error:
        raise failure("argument", f"{quote(path)} is not a Dask scheduler's file: {error}") from None


def _file(context: Context, variable: str) -> str | None:
    if not (path := context.system.processes.environment().get(variable)):
        return None
    with reporting(f"read {variable}", path):
        context.system.files.close(context.system.files.open(path, os.O_RDONLY | os.O_NONBLOCK))
        return context.system.files.real_path(path)


def _seconds(context: Context, variable: str) -> float:
    text = context.system.processes.environment().get(variable) or _DEFAULT_SECONDS
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) or not 0 < float(text) < math.inf:
        raise failure("argument", f"{variable} must be a number of seconds above 0, but is {quote(text)}")
    return float(text)
