"""A model or a formula from a user's own file."""

import hashlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from creditpde.errors import InputError


def load(given: str, what: str) -> Any:
    """`given` is FILE.py:NAME, and `what` is that name's kind in capitals. The file is run."""
    file, _, name = given.rpartition(":")
    path = Path(file)
    if not file or not name.isidentifier():
        raise InputError(f"{given!r} names no {what.lower()}: pass FILE.py:{what}")
    if not path.is_file() or path.suffix != ".py":
        raise InputError(f"{path} is {'not a Python file' if path.exists() else 'missing'}: pass FILE.py:{what}")
    found = getattr(_module(path), name, None)
    if not callable(found):
        raise InputError(f"{path} has no {what.lower()} named {name}")
    return found


def _module(path: Path) -> ModuleType:
    """One module for each file and content, so that a model and a formula in one file see the same classes."""
    source, place = path.read_bytes(), path.resolve()
    name = f"creditpde_user_{hashlib.sha256(bytes(place) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(place)
        # As when the file is run as a script, it may import its neighbours.
        sys.path.append(str(place.parent))
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(f"{path} failed to load: {type(error).__name__}: {error}") from None
    return sys.modules[name]


def source_file(kind: type) -> Path | None:
    """The file that a class was loaded from, if it was."""
    loaded = kind.__module__.startswith("creditpde_user_")
    return Path(str(sys.modules[kind.__module__].__file__)) if loaded else None


def neighbours(source: Path) -> list[str]:
    """The files of the modules that were imported from the folder of a user's file, or from packages in it."""
    found = []
    for name, module in list(sys.modules.items()):
        file, place = getattr(module, "__dict__", {}).get("__file__"), source.parent.joinpath(*name.split("."))
        own = name.partition(".")[0] == "creditpde"
        if file and not own and Path(file) in (place.with_name(f"{place.name}.py"), place / "__init__.py"):
            found.append(file)
    return found
