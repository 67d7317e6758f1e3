"""Each charge against a paper stands on its own trial, and could have failed."""

import re
import subprocess
import sys
from collections import Counter

import pytest

from creditpde.studies.audit.page import page
from creditpde.studies.audit.report import Tried, audit


@pytest.fixture(scope="module")
def report():
    return audit()


def test_every_charge_stands_and_every_other_formula_agrees(report):
    assert Counter(row["standing"] for row in report.rows) == {"confirmed": 22, "finding": 15, "not counted": 5}
    assert all((each.entry.charge is None) == (each.standing == "confirmed") for each in report.tried)
    assert len({(row["source"], row["formula"]) for row in report.rows}) == len(report.rows)
    assert str(report).splitlines()[-16].startswith("15 findings stand")


def test_a_charge_falls_if_its_correction_fails_or_the_printed_formula_holds(report):
    entry, found, controls = report.standing("finding")[0]
    assert Tried(entry, found, [*controls, found]).standing == "unsettled"
    assert Tried(entry, controls[0], controls).standing == "confirmed"


def test_the_junk_row_is_judged_entry_by_entry(report):
    (junk,) = (each for each in report.tried if "junk" in each.entry.subject)
    assert [case.verdict for case in junk.found.cases] == ["disagrees", "disagrees", "agrees"]


def test_the_page_links_each_row_to_its_formulas_and_needs_nothing_else(report):
    text = page(report)
    links = re.findall(r'href="#([^"]+)"', text)
    assert sorted(links) == sorted(re.findall(r'<section id="([^"]+)"', text)) and len(links) == len(report.rows)
    assert text.count("As printed<img") == text.count("Corrected<img") == 20
    assert "Grundke and Riedel (2004)" in text and "Goldstein" in text
    assert "http" not in re.sub(r"base64,[^\"]+", "", text)


def test_an_interrupted_audit_ends_its_helper_in_silence():
    code = """
import multiprocessing, threading
from creditpde.studies.audit import report
def interrupted(k):
    raise KeyboardInterrupt
report._verdicts = interrupted
try:
    report.audit()
except KeyboardInterrupt:
    print(multiprocessing.active_children() + [each for each in threading.enumerate() if "Queue" in each.name])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")
