"""Files that the command writes."""

from pathlib import Path
from typing import Any

from creditpde.errors import InputError


def new_file(name: str, force: bool) -> Path:
    """Checked before any work is done."""
    path = Path(name)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: pass a file in a folder that exists")
    if path.exists() and not force:
        raise InputError(f"{path} exists: pass --force to replace it")
    return path


def save_figure(figure: Any, path: Path) -> None:
    try:
        figure.savefig(path, dpi=200)
    except ValueError as error:
        raise InputError(f"{path} cannot be written: {error}") from None
