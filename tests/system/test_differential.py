"""Random calls go to a real tree and to a simulation over its twin. Every answer, and the trees, must agree."""

import os
import random
from contextlib import ExitStack, nullcontext

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.systems import (
    NOBODY,
    REAL,
    essentials,
    fingerprint,
    outcome,
    plant,
    restoring_process,
    scratch_folder,
    survey,
    unprivileged,
)

from esther.system.dryrun.system import simulating

NAMES = ["d", "e", "f", "n", "m", "empty", "twin", "to-f", "to-e", "loop", "dangling"]
MODES = [0o777, 0o755, 0o700, 0o644, 0o600, 0o555, 0o444, 0o300, 0, 0o1777, 0o2775, 0o6755]
LONGEST_WALK = 60
FENCE = "/up" * 3
"""Paths may climb with `..`, so the tree stands deep in a scratch folder, and a call that leaves it is not made."""


def random_path(dice):
    names = dice.choices([*NAMES, ".", "..", "x" * 256], [8, 4, 6, 8, 4, 2, 2, 2, 2, 1, 2, 1, 1, 0.3], k=3)
    return "/".join(names[: dice.choice([1, 1, 1, 1, 2, 2, 3])]) + ("/" if dice.random() < 0.1 else "")


def random_call(dice):
    path, slot, mode = random_path(dice), dice.randrange(3), dice.choice(MODES)
    flags = dice.choice([os.O_RDONLY, os.O_WRONLY, os.O_RDWR, os.O_RDWR])
    chances = {os.O_CREAT: 0.5, os.O_TRUNC: 0.2, os.O_APPEND: 0.3, os.O_EXCL: 0.15, os.O_NOFOLLOW: 0.1}
    flags += sum(flag for flag, chance in chances.items() if dice.random() < chance)
    if not flags & os.O_CREAT and dice.random() < 0.1:
        flags |= os.O_DIRECTORY
    calls = [
        *[("open", slot, path, flags, mode)] * 4,
        *[("write", slot, dice.randbytes(dice.choice([0, 1, 7, 5000])))] * 3,
        *[("read", slot, dice.choice([1, 6, 20000]))] * 2,
        *[("rename", path, random_path(dice))] * 3,
        ("seek", slot, dice.choice([0, 2, 9, 4095, 12000])),
        ("status", slot),
        ("close", slot),
        ("stat", path, dice.random() < 0.5),
        ("access", path, dice.randrange(8)),
        ("list_directory", path),
        ("read_link", path),
        ("real_path", path),
        ("make_directory", path, mode),
        ("make_link", random_path(dice).replace("..", "."), path),
        ("remove_directory", path),
        ("unlink", path),
        ("change_mode", path, mode),
        ("change_owner", path, dice.choice([-1, 0, NOBODY]), dice.choice([-1, 0, NOBODY])),
        ("set_modified", path, dice.choice([None, 10**18])),
        ("change_directory", path),
        ("working_directory",),
        ("umask", dice.choice([0, 0o022, 0o077])),
    ]
    return dice.choice(calls)


class Driver:
    """Makes calls on one system, and words the answers so that they do not depend on where its tree is."""

    def __init__(self, system, root):
        self.system, self.root, self.descriptors = system, root, {}
        system.files.change_directory(root)

    def perform(self, name, *arguments):
        if name in ("read", "write", "seek", "status", "close"):
            if arguments[0] not in self.descriptors:
                return None
            take = self.descriptors.pop if name == "close" else self.descriptors.get
            arguments = (take(arguments[0]), *arguments[1:])
        answer = outcome(getattr(self, name, None) or getattr(self.system.files, name), *arguments)
        if isinstance(answer, os.stat_result):
            return essentials(answer), answer.st_mtime_ns == 10**18
        if name == "rename" and answer == "ENOTEMPTY" and any(path.endswith("/") for path in arguments):
            return "ENOTDIR"  # Where both apply, versions of Linux differ over which wins.
        if isinstance(answer, str):
            return answer.removeprefix(self.root)
        return sorted(answer) if isinstance(answer, list) else answer

    def open(self, slot, *arguments):
        self.perform("close", slot)
        self.descriptors[slot] = self.system.files.open(*arguments)

    def stat(self, path, follow):
        return self.system.files.stat(path, follow=follow)

    def real_path(self, path):
        self.system.files.stat(path)  # Versions of Python differ over the rest.
        return self.system.files.real_path(path)

    def close_all(self):
        for slot in list(self.descriptors):
            self.perform("close", slot)


def stays_inside(call, root):
    """Whether every directory that the call's paths go through really is in the tree."""
    paths = [argument for argument in call[1:] if isinstance(argument, str) and ".." in argument]
    prefixes = ["/".join(path.split("/")[:end]) for path in paths for end in (1, 2, 3)]
    return all(f"{outcome(os.path.realpath, prefix)}/".startswith(f"{root}/") for prefix in prefixes)


def compare(calls, layers):
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder())
        stack.enter_context(restoring_process())
        roots = [f"{scratch}/{side}{FENCE}" for side in ("real", "simulated")]
        for root in roots:
            plant(root)
        before = fingerprint(roots[1])
        real = Driver(REAL, roots[0])
        stack.callback(real.close_all)
        simulated = Driver(stack.enter_context(simulating(REAL)), roots[1])
        for index, call in enumerate(calls):
            if layers == 2 and index == len(calls) // 2:
                real.close_all()
                simulated.close_all()
                simulated.system = stack.enter_context(simulating(simulated.system))
            if stays_inside(call, roots[0]):
                assert simulated.perform(*call) == real.perform(*call), calls[: index + 1]
        assert survey(simulated.system, roots[1]) == survey(REAL, roots[0])
        assert fingerprint(roots[1]) == before


@pytest.mark.parametrize(
    ("user", "layers"), [(nullcontext, 1), (unprivileged, 1), (nullcontext, 2)], ids=["as is", "unprivileged", "nested"]
)
@settings(max_examples=50)
@given(seeds=st.lists(st.integers(0, 2**32), min_size=LONGEST_WALK // 3, max_size=LONGEST_WALK), salt=st.integers())
def test_random_calls_agree(user, layers, seeds, salt):
    calls = [random_call(random.Random(f"{salt} {index} {seed}")) for index, seed in enumerate(seeds)]
    with user():
        compare(calls, layers)
