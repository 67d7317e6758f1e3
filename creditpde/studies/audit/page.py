"""Every published formula against its PDE, with each verdict computed on the spot."""

import base64
import html
import io
from typing import Any

from creditpde._optional import pyplot
from creditpde.io.markup import html_table
from creditpde.studies.audit.literature import Entry, entries
from creditpde.studies.report import Report, progress
from creditpde.studies.validation import Validation, validate

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
table { border-collapse: collapse; display: block; overflow-x: auto; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: left; border-bottom: 1px solid #ddd }
tr:has(.disagrees) { background: #fdf0ee } .disagrees { color: #a4231a } .agrees { color: #17643a }
img { max-width: 100% } p { overflow-wrap: anywhere } summary { cursor: pointer }
"""


class Audit(Report):
    def __init__(self, found: list[tuple[Entry, Validation]]) -> None:
        self._found = found
        rows = [
            {
                "source": entry.source,
                "formula": entry.subject,
                "verdict": each.verdict,
                "level": each.level,
                "gap": each.gap / (each.worst.unit if each.worst else 1.0),
                "gap/error": each.ratio,
            }
            for entry, each in found
        ]
        counts = [f"{sum(row['verdict'] == v for row in rows)} {word}" for v, word in _WORDS.items()]
        super().__init__(
            rows,
            [
                f"Of {len(rows)} formulas, {', '.join(counts)}. Gaps in money are relative to the firm's value. "
                "docs/errata.md explains the failures."
            ],
            {},
        )

    def page(self) -> str:
        """One HTML file with nothing outside it."""
        table = html_table(self._cells())
        for verdict in _WORDS:
            table = table.replace(f"<td>{verdict}</td>", f'<td class="{verdict}">{verdict}</td>')
        sections = "".join(
            _section(entry, each) for entry, each in sorted(self._found, key=lambda pair: pair[1].verdict == "agrees")
        )
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width">'
            f"<title>Published credit formulas against their PDEs</title><style>{_STYLE}</style></head><body>\n"
            f"<h1>Published credit formulas against their PDEs</h1><p>{html.escape(self.notes[0])} A formula "
            "disagrees if it "
            "lies further from the PDE than the level plus twice the solver's error.</p>\n"
            f"{table}{sections}<p>{html.escape(self._provenance())}</p></body></html>\n"
        )

    def _shown(self) -> list[dict[str, Any]]:
        return [row | {"gap": f"{row['gap']:.1e}", "gap/error": f"{row['gap/error']:.1g}"} for row in self.rows]


_WORDS = {"agrees": "agree", "disagrees": "disagree", "inconclusive": "are inconclusive"}


def audit() -> Audit:
    return Audit(
        [
            (entry, validate(entry.formula, entry.models, entry.quantity, entry.maturities, level=entry.level))
            for entry in progress(list(entries()), "formulas")
        ]
    )


def _section(entry: Entry, found: Validation) -> str:
    title, picture = html.escape(f"{entry.source}: {entry.subject}"), ""
    if found.verdict == "disagrees" and len(found.cases) > 1:
        figure, (left, right) = pyplot().subplots(1, 2, figsize=(9, 3.1), layout="constrained")
        found.plot("values" if entry.maturities else "gaps", left)
        if entry.maturities:
            found.plot("gaps", right)
        else:
            right.remove()
        figure.savefig(image := io.BytesIO(), format="png", dpi=100)
        pyplot().close(figure)
        picture = f'<img alt="{title}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    cases = f"<details><summary>The cases</summary>{html_table(found._cells())}</details>"
    return f'<h3 class="{found.verdict}">{title}</h3><p>{html.escape(found.notes[0])}</p>{picture}{cases}\n'
