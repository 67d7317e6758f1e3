import shlex

import pytest

from creditpde.cli import main

pytest.register_assert_rewrite("support")


@pytest.fixture
def run(capsys):
    """Runs a command line, and gives its status, output and errors."""

    def call(line):
        with pytest.raises(SystemExit) as raised:
            main(shlex.split(line))
        out, err = capsys.readouterr()
        return raised.value.code, out, "".join(row for row in err.splitlines(True) if "compiling kernels" not in row)

    return call
