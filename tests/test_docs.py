"""The examples, and the code in the README and the docs, run as they are written."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot
import pytest

import creditpde as cp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, run):
    scope = {"cp": cp}
    for code in blocks(page, "python"):
        exec(code, scope)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("creditpde "):
            status, _, err = run(line.removeprefix("creditpde ").partition("  #")[0])
            assert status == 0, (line, err)
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_the_cev_example_agrees_with_the_built_in_model():
    found = runpy.run_path(str(ROOT / "examples" / "own_model.py"))
    firm = cp.BlackCox(value=100, barrier=60, sigma=lambda v: 2.5 / v**0.5, rate=0.05)
    assert found["survival"].value == pytest.approx(firm.survival([1, 5, 10], tol=1e-9).value, abs=1.1e-8)
    assert found["equity"].value == pytest.approx(firm.price(cp.Option("call", 80, 5), tol=1e-9).value, abs=1.1e-6)


def example(name):
    found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    matplotlib.pyplot.close("all")
    return found


def test_only_the_damped_gamma_converges():
    plain, damped = example("gamma_and_the_damped_start")["found"].studies.values()
    assert plain.orders[-1] < 0 and damped.orders[-1] == pytest.approx(2, abs=0.15)


def test_craig_sneyds_threshold_is_a_third():
    assert [max(radii) <= 1 for radii in example("craig_sneyd_threshold")["radii"].values()] == [
        False,
        False,
        True,
        True,
    ]


def test_only_central_differences_oscillate_and_only_above_2():
    values = example("peclet_oscillations")["values"]
    assert [key for key, found in values.items() if found.max() > 1 + 1e-12] == [("central", 6)]
