"""A host's Python and platform, as it describes them, and the tags of the wheels that it can load.

The description is not trusted. Each field is held to a narrow form, since it reaches file names and pip's arguments.
"""

from typing import Annotated, Literal

import msgspec

from famke.shipping.installer import describe_target

_Word = Annotated[str, msgspec.Meta(pattern=r"\A[a-z0-9][a-z0-9_]{0,31}\Z")]
_Number = Annotated[int, msgspec.Meta(ge=0, lt=100)]
_OLD_MANYLINUX = {17: "manylinux2014", 12: "manylinux2010", 5: "manylinux1"}


class Target(msgspec.Struct, frozen=True):
    minor: Annotated[int, msgspec.Meta(ge=11, lt=100)]
    flags: Literal["", "t"]
    magic: _Word
    """Tells which bytecode it runs."""
    system: _Word
    release: tuple[_Number, _Number]
    machine: _Word

    def __str__(self) -> str:
        release = " {}.{}".format(*self.release) if any(self.release) else ""
        return f"Python 3.{self.minor}{self.flags} on {self.machine} with {self.system}{release}"

    @property
    def abi(self) -> str:
        return f"cp3{self.minor}{self.flags}"

    def platforms(self) -> list[str]:
        """Return the platform tags, best first."""
        major, minor = self.release
        older = range(minor, -1, -1)
        match self.system:
            case "glibc":
                names = [name for n in older for name in (f"manylinux_{major}_{n}", _OLD_MANYLINUX.get(n)) if name]
            case "musl":
                names = [f"musllinux_{major}_{n}" for n in older]
            case "darwin":
                names = [f"macosx_{n}_0" for n in range(major, 10, -1)] + [f"macosx_10_{n}" for n in range(15, 8, -1)]
                return [f"{name}_{machine}" for name in names for machine in (self.machine, "universal2")]
            case _:
                names = [self.system]
        return [f"{name}_{self.machine}" for name in names]

    def loads(self, tag: str) -> bool:
        """Tell whether it can load a wheel of this tag, whose parts may list alternatives: `py2.py3-none-any`."""
        pythons, abis, platforms = (set(part.split(".")) for part in tag.split("-"))
        up_to_ours = {f"cp3{minor}" for minor in range(self.minor + 1)}
        return bool(platforms & {"any", *self.platforms()}) and bool(
            self.abi in abis
            or ("abi3" in abis and not self.flags and pythons & up_to_ours)
            or ("none" in abis and pythons & {"py3", f"cp3{self.minor}"})
        )


def own_target() -> Target:
    return msgspec.convert(describe_target(), Target)
