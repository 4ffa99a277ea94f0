"""The equations and diagrams that a model shows."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from support import MODELS, SHIPPED, model, shipped

import compartc
from compartc.cli import main
from compartc.common.files import ModelFiles
from compartc.explain.display.diagram import _Diagram
from compartc.run.program import Program

TANGLED = """
time: {dt: 0.04, end: 1}
strata: {age: [young, middle, old], town: 2}
parameters: {r: 0.3, "w[age]": [1, 2, 4]}
compartments:
  S[a in age, p in town]: 100 + 10 * a + p
  E[age]: 50
  D: 7
  P: 30
flows:
  ageing[b in age, q in town if b < last(age)]: S[b, q] -> S[b + 1, q] at rate r * w[b]
  trips[a in age, p in town, q in town if p != q]: S[a, p] -> S[a, q] at rate r * (1 + p)
  births: -> S[young, 0] at total r * sum(S[a, 1] for a in age)
  catch[b in age, p in town]: S[b, p] -> E[b] at rate sum(E[a] * w[a] for a in age if a != b) / (D * 90)
  onset[a in age]: E[a] -> D at rate 2 - -r in 5 stages
  older[a in age if a > 0]: E[a - 1] -> E[a] at total r * E[a - 1]^(1 + r) / 9
  death[a in age]: E[a] -> at rate r if D > 1 else 2 * r
  pairing: 2 P -> D at total r * P * (P - 1) / (2 / r)
"""
AWKWARD = r"""
name: 'a_b & <i>$x$</i> \end{document} 100%'
description: "*/ \"quoted\" \\input{nothing} #1 ~^ β é 中\nsecond <script>alert(1)</script>"
time: {dt: 0.1, end: 1}
strata: {kind: ['<b>&', '$\x_%', "it's \"}"]}
parameters:
  β: {value: 1e-7, description: '50% of $ & {more} \\ [x]'}
  beta: 2
  Beta: 3
  _odd__name_: 4
  größe: 5
  中: 6
covariates:
  ramp: {values: {0: 1, 1: beta}}
compartments:
  node[k in kind]: 10 if k == '<b>&' else 1
  edge: 0
flows:
  graph[k in kind if k != '$\x_%']: node[k] -> edge at rate β * beta^Beta^2 * _odd__name_ * größe * 中 * ramp
  back: edge -> node['$\x_%'] at rate abs(-1) * floor(t) * (t > 1) if not t > 2 else min(1, 2)
events:
  reset_all: {when: edge > 5 and t <= 1, set: {edge: 0}}
  arrivals: {at: 0.5, every: 1, until: 3, move: -> edge, count: 2}
observations:
  seen_it: poisson(mean = edge, zero_inflation = 0.1)
"""


def unbuilt(name):
    return compartc.Model(Program.read(MODELS / f"{name}.yaml"))


def awkward():
    return compartc.Model(Program(AWKWARD, "<text>", "model", ModelFiles(None)))


def shown_lines(text, title):
    """The left and right side of each equation under a title."""
    block = next((b for b in text.split("\n\n") if b.startswith(title)), "")
    return re.findall(r"^  (\S.*?) += (.*)$", re.sub(r"\n {5,}", " ", block), re.MULTILINE)


class Reader:
    """Evaluates the text that is shown as Python, with nothing of compartc's own."""

    def __init__(self, built, values):
        self.model, self.text = built, built.equations()
        self.names = {name: getattr(np, name) for name in ("exp", "cos", "floor", "pi")} | values
        self.names |= {axis: range(len(labels)) for axis, labels in built.strata.items()}
        for left, right in shown_lines(self.text, "Definitions"):
            self.names[left.partition("[")[0].replace("lambda", "lambda_")] = self.array(left, right)

    def array(self, left, right, **bound):
        name, _, indices = left.removesuffix("]").partition("[")
        right = re.sub(r"\bE\(([^)]*)\)", r"stages[\1 - 1]", right)
        right = right.replace("^", "**").replace("lambda", "lambda_")
        for labels in self.model.strata.values():
            for position, label in enumerate(labels):
                right = right.replace(f'"{label}"', str(position))
        code = compile(right, "<shown>", "eval")
        shape = self.model._program.model.declarations[name.partition("(")[0]].domain.shape
        entries = [dict(zip(indices.split(", "), at, strict=False)) for at in np.ndindex(shape)]
        return np.reshape([eval(code, self.names | bound | at) for at in entries], shape) * 1.0

    def derivatives(self):
        for left, right in shown_lines(self.text, "Differential"):
            if left.endswith("/dt"):
                state, (right, _, last) = left[1:-3], right.partition("   for j = 2 to ")
                for j in range(2, int(last) + 1) if last else [0]:
                    yield state.partition("[")[0].replace("(j)", f"({j})"), self.array(state, right, j=j)


def stored_states(built, particles):
    """Each state by the name that it is shown with, and each stage apart."""
    checked, states = built._program.model, {}
    for state in (*checked.compartments, *checked.variables):
        values = particles._states[built._program.layout.slots[state.name].rows, 0].reshape(state.domain.shape)
        if state.name.endswith(" stages"):
            states |= {f"E({j + 1})": values[..., j] for j in range(state.stages)}
        else:
            states[state.name] = values
    return states


WITHOUT_PLAIN_DERIVATIVES = {"gompertz_map", "delayed_response", "hospital"}  # a map, and delays


@pytest.mark.parametrize("name", [*sorted(set(SHIPPED) - WITHOUT_PLAIN_DERIVATIVES), "tangled"])
def test_the_equations_shown_are_the_compiled_derivatives(name):
    built = model(TANGLED) if name == "tangled" else shipped(name)
    checked = built._program.model
    before = built.rinit(method="euler_ode")
    for _ in range(6):  # until every compartment and stage holds some
        before = built.step(before)
    step = 2.0 ** np.round(np.log2(checked.time.dt / 100))  # which adds to a time with little rounding
    start, end = stored_states(built, before), stored_states(built, built.step(before, step))

    values = built.params | {name: before[name][0] for name in before.keys()}  # noqa: SIM118
    values |= {"t": before.time, "dt": step, "xi": 1, "dB": 0}
    values["stages"] = [value for key, value in start.items() if key.startswith("E(")]
    if checked.covariates:
        run = built.simulate(times=[before.time], record="covariates", method="euler_ode")
        values |= {key: run[key][0, 0] for key in run}
    shown = dict(Reader(built, values).derivatives())
    assert shown.keys() == start.keys() - {random.name for random in checked.randoms}
    for key, derivative in shown.items():
        assert derivative.any()
        rounding = 1e-14 * np.max(start[key]) / step
        assert derivative == pytest.approx((end[key] - start[key]) / step, rel=1e-6, abs=rounding), key


def test_latex_has_greek_letters_indices_and_sums():
    latex = unbuilt("age_seir").latex()
    assert r"\frac{\mathrm{d}I_{a}}{\mathrm{d}t} &= 2\, \sigma\, E_{a}^{(2)} - \gamma\, I_{a}" in latex
    assert r"\sum_{b} \frac{\mathrm{contacts}_{a,b} \cdot I_{b}}{N_{b}}" in latex
    assert r"\frac{\beta\, I}{N}\, S - \mu_{\mathrm{IR}}\, I" in unbuilt("consett_sir").latex()


def test_names_that_would_look_alike_stay_apart():
    assert r"\beta \cdot \mathrm{beta}^{\mathrm{Beta}^{2}}" in awkward().latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(tmp_path):
    tangled = compartc.Model(Program(TANGLED, "<text>", "model", ModelFiles(None)))
    documents = [each.latex() for each in (*map(unbuilt, SHIPPED), tangled, awkward())]
    bodies = [text.partition(r"\begin{document}")[2].removesuffix("\\end{document}\n") for text in documents]
    (tmp_path / "all.tex").write_text(documents[0].replace(bodies[0], "".join(bodies)), encoding="ascii")
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert run.returncode == 0, run.stdout[-1500:]
    assert "Overfull" not in run.stdout, run.stdout


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_model_is_drawn(name):
    assert ElementTree.fromstring(unbuilt(name).diagram()).tag.endswith("svg")


def test_the_diagram_has_the_rates_and_ties_reports_to_the_flow_they_count():
    graph = _Diagram(unbuilt("consett_sir")._program.model).canvas._graph
    text = {node: re.sub(r"<[^>]*>|[\s<>]", "", node.attr["label"]) for node in graph}
    assert {(text[tail], text[head]) for tail, head in graph.edges()} == {
        ("S", "βI/N"),
        ("βI/N", "I"),
        ("I", "μIR"),
        ("μIR", "R"),
        ("μIR", "reportsnegativebinomial"),
    }


def test_awkward_text_stays_text_in_a_notebook(capfd):
    page = awkward()._repr_html_()
    assert set(re.findall(r"</?(\w+)", page)) <= {
        "p",
        "b",
        "i",
        "sub",
        "sup",
        "img",
        "table",
        "tr",
        "th",
        "td",
    }
    assert "&lt;script&gt;" in page
    assert "&lt;b&gt;&amp;" in page
    assert "$" not in page  # which would start MathJax
    assert "label" not in capfd.readouterr().err  # Graphviz's complaint of bad markup


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_show_writes_a_diagram_by_its_ending(ending, start, tmp_path):
    path = tmp_path / f"é flow.{ending}"
    assert main(["show", str(MODELS / "consett_sir.yaml"), "--as", "diagram", "-o", str(path)]) == 0
    assert path.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], r"infected +I\n +new infections +infection\n +susceptible +S\n +R0 +15,"),
        (["--set", "Beta=10", "--infected", "I,R"], r"infected +I, R\n(.|\n)*R0 +20,"),
        (["--as", "equations"], r"dR/dt = mu_IR \* I"),
        (["--as", "latex"], r"\\begin\{align\*\}"),
        (["--as", "diagram"], "<svg"),
        (["--as", "c"], "#include"),
    ],
)
def test_show_needs_no_compiler(options, expected, capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    monkeypatch.setenv("COMPARTC_CACHE", str(tmp_path))
    assert main(["show", str(MODELS / "consett_sir.yaml"), *options]) == 0
    assert re.search(expected, capsys.readouterr().out)


def test_show_refuses_a_wrong_output(tmp_path, capsys):
    path = tmp_path / "m.yaml"
    path.write_text(TANGLED)
    assert main(["show", str(path), "-o", str(path)]) == 1
    assert main(["show", str(path), "--as", "diagram", "-o", str(tmp_path / "m.gif")]) == 1
    assert path.read_text() == TANGLED
    assert ".svg, .png or .pdf" in capsys.readouterr().err


def test_the_summary_gives_a_formula_where_values_are_missing():
    text = (MODELS / "host_vector.yaml").read_text().replace("value: 0.3, ", "")
    summary = compartc.Model(Program(text, "<text>", "model", ModelFiles(None))).summary()
    assert "needs a value for every parameter" in summary
    assert "sqrt(N_v * a^2 * b * c * nu / (N_h * gamma * mu * (mu + nu)))" in summary
