"""Lays a model's equations out as plain text, as a LaTeX document, and as HTML for a notebook."""

import base64
import re
from collections.abc import Callable, Sequence

from compartc.common.errors import listing
from compartc.explain.columns import columns
from compartc.explain.display.equations import Equation, named, parameter_value, sections, transition_rows
from compartc.explain.display.latex_and_html import Html, Latex, latex_text
from compartc.explain.display.notation import Notation
from compartc.ir.model import CheckedModel

_TEXT_WIDTH, _LATEX_WIDTH = 90, 70
_TALL = re.compile(r"\\(frac|sum|begin)")
_TRANSITIONS = ("flow", "change", "events per unit of time", "")


def _lines(pieces: list[str], width: Callable[[str], int], most: int) -> list[str]:
    lines = pieces[:1]
    for piece in pieces[1:]:
        fits = width(lines[-1]) + width(piece) <= most
        lines[-1:] = [f"{lines[-1]} {piece}"] if fits else [lines[-1], piece]
    return lines


def _strata(write: Notation) -> list[tuple[str, str]]:
    """Each axis's indices, and what they run over."""
    model, rows = write.model, []
    owners = (*model.compartments, *model.variables, *model.definitions, *model.flows, *model.observations)
    for axis in model.strata:
        used = {index for owner in owners for index in owner.domain.indices if index.axis is axis}
        labels = listing(axis.labels, 20) if axis.written_labels else f"0 to {axis.size - 1}"
        indices = [write.name(name) for name in sorted(index.name for index in used if index.is_written)]
        rows.append((", ".join(indices), f"{axis.name}: {labels}"))
    return rows


def as_text(model: CheckedModel) -> str:
    write, blocks = Notation(model), []
    for section in sections(write):
        width, lines = max(len(equation.left) for equation in section.equations), [section.title]
        for equation in section.equations:
            right = ("\n" + " " * (width + 5)).join(_lines(equation.right, len, _TEXT_WIDTH))
            lines.append(f"  {equation.left:{width}} {equation.relation} {right}   {equation.remark}".rstrip())
        blocks.append(lines)
    if model.flows:
        blocks.insert(1, ["Transitions", *columns([_TRANSITIONS, *transition_rows(write)])])
    if model.strata:
        blocks.append(["Strata", *columns(_strata(write))])
    return "\n\n".join("\n".join(lines) for lines in blocks) + "\n"


def _set_width(latex: str) -> int:
    """Roughly how many letters wide it is on the page."""
    visible = re.sub(r"\\(mathrm|text|operatorname|frac|left|right|,)", "", latex)
    return len(re.sub(r"\\[A-Za-z]+", "x", visible).translate(str.maketrans("", "", "{}_^")))


def _aligned(equation: Equation) -> str:
    pieces = [*equation.right, rf"\qquad {equation.remark}"] if equation.remark else equation.right
    right = " \\\\\n    &\\quad {}".join(_lines(pieces, _set_width, _LATEX_WIDTH))
    return f"  {equation.left} &{equation.relation} {right}"


def _table(title: str, form: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    return [
        rf"\subsection*{{{title}}}",
        rf"\begin{{longtable}}{{{form}}}",
        rf"  \hline {' & '.join(header)} \\ \hline \endhead",
        *(rf"  {' & '.join(row)} \\" + "[1.5ex]" * any(map(_TALL.search, row)) for row in rows),
        r"  \hline",
        r"\end{longtable}",
    ]


def as_latex(model: CheckedModel) -> str:
    write, blocks = Latex(model), []
    for section in sections(write):
        body = " \\\\\n".join(map(_aligned, section.equations))
        blocks.append([rf"\subsection*{{{section.title}}}", r"\begin{align*}", body, r"\end{align*}"])
    if model.flows:
        rows = [[rf"$\displaystyle {cell}$" if cell else "" for cell in row] for row in transition_rows(write)]
        blocks.insert(1, _table("Transitions", "llll", _TRANSITIONS, rows))
    if model.strata:
        rows = [[f"${indices}$" if indices else "", latex_text(words)] for indices, words in _strata(write)]
        blocks.append(_table("Strata", r"lp{0.75\textwidth}", ("index", "runs over"), rows))
    if model.parameters:
        rows = [
            [f"${write(named(model, p))}$", f"${parameter_value(write, p.value)}$", latex_text(p.description)]
            for p in model.parameters
        ]
        blocks.append(_table("Parameters", r"llp{0.55\textwidth}", ("symbol", "value", "meaning"), rows))
    opening = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{amsmath, longtable}",
        r"\allowdisplaybreaks",
        r"\setlength{\jot}{6pt}",
        r"\renewcommand{\arraystretch}{1.3}",
        r"\begin{document}",
        rf"\section*{{{latex_text(model.name)}}}",
        latex_text(model.description),
    ]
    return "\n\n".join("\n".join(lines) for lines in (opening, *blocks, [r"\end{document}"])) + "\n"


def as_html(model: CheckedModel, svg: bytes | None) -> str:
    write = Html(model)
    parts = [f"<p><b>{write.word(model.name)}</b> {write.word(model.description)}</p>"]
    if svg:
        encoded = base64.b64encode(svg).decode()
        parts.append(f'<img alt="flow diagram" src="data:image/svg+xml;base64,{encoded}">')
    parts.append('<table style="font-family: serif; font-size: 110%">')
    for section in sections(write):
        parts.append(f'<tr><th colspan="3" style="text-align: left">{section.title}</th></tr>')
        parts += [
            f'<tr><td style="text-align: right">{line.left}</td>'
            f'<td style="text-align: left">{line.relation} {" ".join(line.right)}</td>'
            f"<td>{line.remark}</td></tr>"
            for line in section.equations
        ]
    return "\n".join([*parts, "</table>"])
