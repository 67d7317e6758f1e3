"""The audit as one HTML file with nothing outside it."""

import base64
import io
from html import escape

from creditpde._optional import pyplot, require
from creditpde.io.markup import html_table
from creditpde.studies.audit.report import CONFIRMED, DOUBTFUL, FINDING, UNSETTLED, Audit, Tried
from creditpde.studies.validation import Validation

_TITLE = "Published credit formulas against their PDEs"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem; color: #222;
  background: #fff }
table { border-collapse: collapse; display: block; overflow-x: auto; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: left; border-bottom: 1px solid #ddd }
section { border-top: 1px solid #bbb; margin-top: 2rem } h3 { margin-bottom: 0 }
.source { color: #666; margin-top: 0 } .disagrees { color: #a4231a } .agrees { color: #17643a }
.beside { display: flex; flex-wrap: wrap; gap: 0 2rem } .beside > * { flex: 1 1 24rem; min-width: 0 }
.formula { padding: .4rem .7rem; margin: .5rem 0; border-left: 3px solid; background: #f7f7f7 }
.formula img { display: block } img { max-width: 100% } p { overflow-wrap: anywhere } summary { cursor: pointer }
"""
_METHOD = (
    "Each formula is held against a finite-difference solution of its own equation. It disagrees if it lies further "
    "from that than a set level plus twice the solver's error. A charge stands only if the same trial passes once "
    "that one error is removed, which is its control. Each row names the text in which we read the formula, which "
    "is often not the original paper. Gaps in money are relative to the firm's value."
)
_HEADINGS = {
    FINDING: "Findings",
    DOUBTFUL: "Not counted: these may come from extracting the text from its PDF",
    UNSETTLED: "Unsettled",
    CONFIRMED: "Confirmed",
}
_POINTS = 13


def page(audit: Audit) -> str:
    groups = {heading: tried for kind, heading in _HEADINGS.items() if (tried := audit.standing(kind))}
    anchors = {id(each): f"formula-{k}" for k, each in enumerate(audit.tried)}
    tables = "".join(f"<h2>{heading} ({len(tried)})</h2>{_table(tried, anchors)}" for heading, tried in groups.items())
    sections = "".join(_section(each, anchors[id(each)]) for tried in groups.values() for each in tried)
    versions = ", ".join(f"{name} {number}" for name, number in audit.versions.items())
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width"><title>{_TITLE}</title><style>{_STYLE}</style></head>\n'
        f"<body><h1>{_TITLE}</h1><p>{escape(_METHOD)}</p>\n{tables}{sections}<p>{escape(versions)}</p></body></html>\n"
    )


def _table(tried: list[Tried], anchors: dict[int, str]) -> str:
    def row(each: Tried) -> str:
        entry, found = each.entry, each.found
        return (
            f'<tr><td><a href="#{anchors[id(each)]}">{escape(entry.subject)}</a></td><td>{escape(entry.author)}</td>'
            f'<td>{escape(entry.text)}</td><td class="{found.verdict}">{found.verdict}</td>'
            f'<td>{each.gap:.1e}</td><td class="{each.controlled}">{each.controlled}</td></tr>\n'
        )

    last = "control" if any(each.controls for each in tried) else ""
    head = "".join(f"<th>{name}</th>" for name in ("formula", "author", "read in", "as printed", "largest gap", last))
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{''.join(map(row, tried))}</tbody></table>\n"


def _section(tried: Tried, anchor: str) -> str:
    entry, found = tried.entry, tried.found
    mark = " This may come from extracting the text, and is not counted." * (tried.standing == DOUBTFUL)
    body = f"<p>{escape(found.notes[0])}</p>"
    if (charge := entry.charge) is not None:
        formulas = _formula("As printed", "disagrees", charge.printed) + _formula(
            "Corrected", "agrees", charge.corrected
        )
        words = f"<div>{formulas}<p>{escape(charge.explanation)}</p></div>"
        shown = _figure(tried) if entry.label else html_table(found._cells())
        body = f'<div class="beside">{words}<div>{shown}</div></div>'
    trials = {"The cases": found} | {
        f"Control {k}, which {each.verdict}": each for k, each in enumerate(tried.controls, 1)
    }
    cases = "".join(
        f"<details><summary>{name}</summary>{html_table(each._cells())}</details>" for name, each in trials.items()
    )
    return (
        f'<section id="{anchor}"><h3>{escape(entry.author)}: {escape(entry.subject)}</h3>'
        f'<p class="source">Text read: {escape(entry.text)}.{mark}</p>{body}{cases}</section>\n'
    )


def _formula(caption: str, verdict: str, tex: str) -> str:
    """As outlines, so that it needs no font and no script."""
    size = require("matplotlib.font_manager", "plot").FontProperties(size=_POINTS, math_fontfamily="cm")
    require("matplotlib.mathtext", "plot").math_to_image(
        f"${tex}$", image := io.BytesIO(), size, format="svg", color="#222"
    )
    clear = image.getvalue().replace(b"fill: #ffffff", b"fill: none")
    return f'<div class="formula {verdict}">{caption}{_embedded(clear, tex)}</div>'


def _figure(tried: Tried) -> str:
    figure, ax = pyplot().subplots(figsize=(5.2, 3.3), layout="constrained")
    tried.found.plot("values", ax)
    label, _, across = tried.entry.label.partition(" against ")
    ax.set(ylabel=label, **({"xlabel": across} if across else {}))
    for text, name in zip(ax.get_legend().get_texts(), ("true", "as printed"), strict=True):
        text.set_text(name)
    for line, name in zip(ax.lines[::2], _case_names(tried.found), strict=False):
        ax.annotate(
            name, line.get_xydata()[-1], (4, 0), textcoords="offset points", color=line.get_color(), va="center"
        )
    figure.savefig(image := io.BytesIO(), format="svg")
    pyplot().close(figure)
    return _embedded(image.getvalue(), f"The true {label}, and as printed")


def _case_names(found: Validation) -> list[str]:
    """For each curve, the first parameter that sets it apart."""
    name = next(iter(found.rows[0]))
    values = dict.fromkeys(row[name] for row in found.rows) if name not in ("maturity", "formula") else ()
    return [f"{name} {value:g}".strip() for value in values]


def _embedded(svg: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
