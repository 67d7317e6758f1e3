"""The files that a sweep's results depend on."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from creditpde.errors import InputError


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_named(value: Any) -> list[str]:
    """The texts in a parameter, a cell or a list of them that are the paths of files."""
    if isinstance(value, list | tuple):
        return [path for item in value for path in files_named(item)]
    return [value] if isinstance(value, str) and os.path.isfile(value) else []


class InputFiles:
    """Their fingerprints, by their paths as the user wrote them. None may change while the sweep runs."""

    def __init__(self) -> None:
        self.prints: dict[str, str] = {}
        self._stamps: dict[str, tuple[int, int]] = {}

    def add(self, paths: Iterable[str]) -> dict[str, str]:
        """Returns the fingerprints of these."""
        paths = sorted(set(paths))
        for path in paths:
            if path not in self.prints:
                self._stamps[path], self.prints[path] = _stamp(path), fingerprint(Path(path))
        return {path: self.prints[path] for path in paths}

    def check_unchanged(self, paths: Iterable[str]) -> None:
        for path in paths:
            if (stamp := _stamp(path)) != self._stamps[path] and fingerprint(Path(path)) != self.prints[path]:
                raise InputError(f"{path} has changed while the sweep ran: restore it and run again, or pass --restart")
            self._stamps[path] = stamp


def _stamp(path: str) -> tuple[int, int]:
    status = Path(path).stat()
    return status.st_size, status.st_mtime_ns
