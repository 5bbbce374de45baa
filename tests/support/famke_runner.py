"""A runner for tests: the first parcel is Python source, which is run with the conversation at hand."""

import os
import signal
import subprocess
import sys
import time

from famke.client import Client, FamkeError, Parcel, Peer


def run(parent: Peer, client: Client, home: str) -> None:
    def say(value: object) -> None:
        parent.send(Parcel(str(value).encode()))

    def hear() -> str:
        return parent.receive().data.decode()

    modules = {module.__name__: module for module in (os, signal, subprocess, sys, time)}
    names = {"parent": parent, "client": client, "home": home, "Parcel": Parcel, "FamkeError": FamkeError}
    exec(hear(), {**modules, **names, "say": say, "hear": hear})
