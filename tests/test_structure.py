"""The layout, the direction of imports, and the wrapper around Numba."""

import ast
import functools
import graphlib
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from radon.complexity import add_inner_blocks, cc_visit

import creditpde
import creditpde as cp

ROOT = Path(creditpde.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix("__init__").rstrip("."): path
    for path in ROOT.rglob("*.py")
}
RULES = {
    name: set(re.findall(r"[a-z][a-z.]*[a-z]", stated[1])) - {"nothing"}
    for name, path in MODULES.items()
    if (stated := re.search(r"May import:(.*?)\n\"\"\"", path.read_text(encoding="utf-8"), re.DOTALL))
}
MOST_FILES = 24
MOST_COMPLEXITY = 20


@functools.cache
def imports(name):
    """The package's own modules that one imports, also inside functions and for annotations."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, name
            found |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    own = {each.partition(".")[2] for each in found if each.split(".")[0] == "creditpde"}
    return {each if each in MODULES else each.rpartition(".")[0] for each in own}


def within(name, folder):
    return f"{name}.".startswith(f"{folder}.")


def test_every_folder_says_what_it_may_import():
    stages = {name for name, path in MODULES.items() if path.name == "__init__.py" and name}
    assert {name for name in stages if name.count(".") <= name.startswith("solvers")} <= set(RULES)
    graphlib.TopologicalSorter(RULES).prepare()


@pytest.mark.parametrize("folder", RULES)
def test_imports_point_one_way(folder):
    # The command finds the models among the public names.
    allowed = {folder, "errors", *RULES[folder], *[""] * (folder == "cli")}
    for name in (name for name in MODULES if within(name, folder)):
        stray = {each for each in imports(name) if not (each[:1] == "_" or any(within(each, a) for a in allowed))}
        assert not stray, name


def test_formulas_share_no_code_with_the_solvers():
    assert RULES["formulas"] == set()


def test_the_solvers_have_one_front_door():
    outside = [name for name in MODULES if not within(name, "solvers")]
    assert {each for name in outside for each in imports(name) if each.startswith("solvers.")} == set()


def test_no_import_cycle():
    graph = {name: imports(name) for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_function_is_tangled():
    """By McCabe's cyclomatic complexity, as radon counts it."""
    blocks = [
        block for path in MODULES.values() for block in add_inner_blocks(cc_visit(path.read_text(encoding="utf-8")))
    ]
    assert [(block.name, block.complexity) for block in blocks if block.complexity > MOST_COMPLEXITY] == []


def test_no_folder_is_crowded():
    folders = Counter(path.parent for path in (*MODULES.values(), *Path(__file__).parent.rglob("*.py")))
    assert max(folders.values()) <= MOST_FILES, folders.most_common(1)


def python(code, folder):
    environment = {"CREDITPDE_COMPILE": "1"}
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


def test_no_two_classes_share_a_name():
    source = "".join(path.read_text(encoding="utf-8") for path in Path(cp.__file__).parent.rglob("*.py"))
    names = Counter(re.findall(r"^class ([A-Z]\w*)", source, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
