"""Cells of text as Markdown, LaTeX or HTML tables. The first row is the header, and no cell can act as markup."""

import html
import re
from collections.abc import Sequence

Cells = Sequence[Sequence[str]]

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "²": "$^2$",
    "′": "$'$",
    "∂": r"$\partial$",
    **{
        letter: f"$\\{name}$"
        for letter, name in zip(
            "αβδθκλνπρστψ",
            ["alpha", "beta", "delta", "theta", "kappa", "lambda", "nu", "pi", "rho", "sigma", "tau", "psi"],
            strict=True,
        )
    },
}


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$#!])", r"\\\1", html.escape(text, quote=False))


def markdown_table(cells: Cells) -> str:
    lines = [list(map(markdown_text, row)) for row in cells]
    return "".join(f"| {' | '.join(line)} |\n" for line in (lines[0], ["---"] * len(lines[0]), *lines[1:]))


def latex_table(cells: Cells) -> str:
    lines = [" & ".join("".join(_LATEX.get(mark, mark) for mark in cell) for cell in row) + r" \\" for row in cells]
    body = "\n".join([lines[0], r"\hline", *lines[1:]])
    return f"\\begin{{tabular}}{{{'r' * len(cells[0])}}}\n\\hline\n{body}\n\\hline\n\\end{{tabular}}\n"


def html_table(cells: Cells) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>\n"

    body = "".join(line(row, "td") for row in cells[1:])
    return f"<table>\n<thead>{line(cells[0], 'th')}</thead>\n<tbody>\n{body}</tbody></table>\n"
