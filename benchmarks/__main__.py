"""Runs every benchmark and writes its tables into docs/performance.md, between that page's markers."""

import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import honesty, scaling, speed

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = f"{models[0]}, {len(models)} cores" if models else platform.processor()
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "QuantLib"))
    return f"{processor}; {platform.system()}; Python {platform.python_version()}; {packages}."


SECTIONS = {"machine": machine, "speed": speed.report, "honesty": honesty.report, "scaling": scaling.report}

with threadpool_limits(1):
    for name in sys.argv[1:] or SECTIONS:
        text = SECTIONS[name]()
        print(text, end="\n\n", flush=True)
        before, rest = PAGE.read_text(encoding="utf-8").split(f"<!-- {name} -->\n")
        after = rest[rest.index("<!-- end -->") :]
        PAGE.write_text(f"{before}<!-- {name} -->\n{text}\n{after}", encoding="utf-8")
