"""Folders that ship inside the wheel as data, and sit at the top of a checkout."""

from pathlib import Path
from typing import Literal


def data_folder(name: Literal["config", "migrations", "dashboards"]) -> Path:
    package = Path(__file__).parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name
