"""Folders that ship inside the wheel as data, and sit at the top of a checkout."""

from importlib.util import find_spec
from pathlib import Path
from typing import Literal


def package_file(package: str, name: str) -> Path:
    """Found without importing the package."""
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / name


def data_folder(name: Literal["config", "migrations", "dashboards"]) -> Path:
    package = Path(__file__).parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name
