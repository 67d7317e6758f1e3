"""The direction of imports, and the wrapper around Numba."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import creditpde

ROOT = Path(creditpde.__file__).parent
MAY_IMPORT = {
    "grids": set(),
    "formulas": set(),
    "io": set(),
    "solvers": {"grids"},
    "models": {"grids", "solvers", "io"},
    "studies": {"grids", "solvers", "models", "formulas", "io"},
    "cli": {"grids", "solvers", "models", "formulas", "io", "studies", ""},
}


@pytest.mark.parametrize("layer", [layer for layer in MAY_IMPORT if (ROOT / layer).is_dir()])
def test_imports_point_one_way(layer):
    imported = set()
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    parts = {name.partition(".")[2].partition(".")[0] for name in imported if name.split(".")[0] == "creditpde"}
    assert {part for part in parts if not part.startswith("_")} - {layer, "errors"} <= MAY_IMPORT[layer]


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_cache_sees_an_edit_to_a_callee_in_another_file(tmp_path):
    header = "from creditpde._jit import kernel\n"
    (tmp_path / "outer.py").write_text(f"{header}from inner import inner\n@kernel\ndef outer():\n    return inner()\n")
    for value in (1, 2):
        (tmp_path / "inner.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}\n")
        assert python("from outer import outer; print(outer())", tmp_path).stdout == f"{value}\n"
    assert list(tmp_path.glob("__pycache__/outer*.nbi"))


def test_kernels_compile_and_say_so_when_no_cache_can_be_written(tmp_path):
    code = (
        "import numba.core.caching as caching, numpy\n"
        "def refuse(self): raise OSError('read-only')\n"
        "caching._CacheLocator.ensure_cache_path = refuse\n"
        "from creditpde.grids import Axis; print(Axis.uniform(0, 1, 3).nodes)"
    )
    done = python(code, tmp_path)
    assert done.stdout == "[0.  0.5 1. ]\n" and done.stderr.count("compiling kernels") == 1
