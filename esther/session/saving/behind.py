"""Lists the definitions that are behind, each with the reason."""

from __future__ import annotations

from esther.compiler.diagnostics.problems import Problem
from esther.session.saving.links import Links, is_snapshot
from esther.session.saving.rechecking import Unit, recheck
from esther.session.saving.update import Behind, converted
from esther.session.workspace import Workspace
from store.errors import StoreError
from store.names.folders import Name


def behind(names: list[Name], known: Links, workspace: Workspace) -> list[Behind]:
    """One that would fit, as after `cp` has replaced what it uses, has no error."""
    units = [Unit(name.folder, definition) for name in names for definition in known.dependents(name)]
    found = []
    for unit in {unit.identity: unit for unit in units}.values():
        if outdated := known.outdated(unit.folder, unit.definition):
            try:
                if is_snapshot(unit.definition):
                    converted(unit, known)
                else:
                    recheck([unit], known, workspace)
                found.append(Behind(unit, outdated, ""))
            except (Problem, StoreError) as error:
                found.append(Behind(unit, outdated, str(error)))
    return found
