import gc
import os
import shlex

import pytest

from creditpde import _jit
from creditpde.cli import main

pytest.register_assert_rewrite("support")


# For the workers that inherit it: each has one core, on which idle threads of BLAS would spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# And glibc would hand each large array back to the system, only to ask for the memory again.
os.environ |= {"MALLOC_MMAP_THRESHOLD_": str(1 << 25), "MALLOC_TRIM_THRESHOLD_": str(1 << 28)}
# Many tests start Python, which would otherwise compile the package's source each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# The tests are of the compiled kernels, but for those in test_start_up.py.
_jit.compile_from_now_on()


def pytest_collection_finish():
    """Searching the libraries' millions of objects for garbage took a tenth of the tests' time."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture
def run(capsys):
    """Runs a command line, and gives its status, output and errors."""

    def call(line):
        with pytest.raises(SystemExit) as raised:
            main(shlex.split(line))
        out, err = capsys.readouterr()
        return raised.value.code, out, "".join(row for row in err.splitlines(True) if "compiling kernels" not in row)

    return call
