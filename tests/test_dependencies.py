"""pyproject.toml declares what the source imports, and nothing else."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = {"esther", "famke", "store"}
EXTRAS = "cluster", "native", "parquet"


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "required":
            yield node.args[1].value  # The package, which a bare host may lack.


def normalised(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def test_the_declared_dependencies_are_those_that_are_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"] + [
        each for extra in EXTRAS for each in project["optional-dependencies"][extra]
    ]
    declared = {normalised(re.match(r"[\w.-]+", each)[0]) for each in requirements}
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    modules = {module for path in paths for module in imported_by(path)} - PACKAGES - sys.stdlib_module_names
    providers = packages_distributions()
    imported = {normalised(providers.get(module, [module])[0]) for module in modules}
    assert imported == declared - {"idna"}  # Only urllib3 imports that one.
