"""The schema, the layers and the manual stay in step with the code."""

import ast
import graphlib
import json
import re
import shlex
import shutil
import warnings

import jsonschema
import pytest
import yaml
from support import MODELS, ROOT, allowing

import compartc
from compartc.check.layout import KEYS, SECTIONS
from compartc.cli import main
from compartc.common import limits
from compartc.ir.distributions import DISTRIBUTIONS, NOISES
from compartc.ir.methods import METHODS
from compartc.ir.operations import FUNCTIONS

SCHEMA = json.loads((ROOT / "grammar" / "model.schema.json").read_text())
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def validate(text):
    """As an editor would see it: with dates as text."""
    jsonschema.validate(
        json.loads(json.dumps(yaml.safe_load(re.sub(r"(\d{4}-\d\d-\d\d):", r'"\1":', text)), default=str)), SCHEMA
    )


def test_the_schema_has_the_loaders_keys():
    assert tuple(SCHEMA["properties"]) == SECTIONS
    for section, keys in KEYS.items():
        part = SCHEMA["properties"][section]
        entry = part if "properties" in part else part["additionalProperties"]
        assert tuple(entry.get("anyOf", [entry])[0]["properties"]) == keys


def test_the_schema_accepts_the_shipped_models_and_refuses_a_misspelt_key():
    for file in MODELS.glob("*.yaml"):
        validate(file.read_text())
    with pytest.raises(jsonschema.ValidationError, match="evry"):
        validate("time: {dt: 1, evry: 1}")


def python_dependencies():
    """For each file of the package, those that it imports, even only for their types."""
    files = {".".join(file.relative_to(ROOT).with_suffix("").parts): file for file in ROOT.glob("compartc/*/**/*.py")}
    uses = {}
    for file in files.values():
        names = []
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        names += [f"{name}.__init__" for name in names if file.parent != ROOT / name.replace(".", "/")]
        uses[file] = {files[name] for name in names if name in files}
    return uses


def test_imports_run_one_way_in_the_order_that_the_manual_gives():
    table = (ROOT / "docs" / "architecture.md").read_text().split("## The runtime")[0]
    layers = [ROOT / "compartc" / folder for folder in re.findall(r"(?m)^\| `([\w/]+)/` \|", table)]
    uses = python_dependencies()
    assert set(layers) == {file.parent for file in uses}
    assert ROOT / "compartc/run/plan/history.py" in uses[ROOT / "compartc/run/plan/plan.py"]
    for file, used in uses.items():
        for other in used:
            assert layers.index(other.parent) <= layers.index(file.parent), f"{file} imports {other}"
    graphlib.TopologicalSorter(uses).prepare()  # raises on a circle


def c_dependencies():
    """For each file of the runtime, the headers that it includes and the files whose functions it calls."""
    texts = {file: re.sub(r"(?s)/\*.*?\*/", "", file.read_text()) for file in (ROOT / "runtime_c").glob("*/**/*.[ch]")}
    homes = {
        name: file
        for file, text in texts.items()
        for name in re.findall(r"(?m)^(?!static|typedef|#)\w[\w *]*?\b(cc_\w+)\([^;{]*\{", text)
    }
    bodies = {file: re.sub(r"(?m)^\w[^{};]*;", "", text) for file, text in texts.items()}  # without declarations
    return {
        file: {(file.parent / name).resolve() for name in re.findall(r'#include "(.*)"', text)}
        | ({homes[name] for name in re.findall(r"\bcc_\w+", bodies[file]) if name in homes} - {file})
        for file, text in texts.items()
    }


def test_the_runtime_calls_one_way_in_the_order_that_the_manual_gives():
    table = (ROOT / "docs" / "architecture.md").read_text().split("## The runtime")[1].split("##")[0]
    rows = [re.findall(r"`([\w/]+)/`", row) for row in re.findall(r"(?m)^\| (`.*?) \|", table)]
    layers = {ROOT / "runtime_c" / folder: level for level, row in enumerate(rows) for folder in row}
    uses = c_dependencies()
    assert set(layers) == {file.parent for file in uses}
    assert ROOT / "runtime_c/engine/block/time.c" in uses[ROOT / "runtime_c/engine/run/schedule.c"]
    for file, used in uses.items():
        for other in (other for other in used if other.name != "api.h" and other.parent != file.parent):
            assert layers[other.parent] < layers[file.parent], f"{file} uses {other}"
            if other.parent.parent in layers:  # an inner folder serves its own family alone
                assert file.is_relative_to(other.parent.parent), f"{file} uses {other}"
    graphlib.TopologicalSorter(uses).prepare()  # raises on a circle


def test_generated_c_begins_with_the_model_and_has_no_empty_function():
    source = compartc.load(MODELS / "consett_sir.yaml").source
    first_screen = "\n".join(source.splitlines()[:45])
    assert re.findall(r"void (\w+)", first_screen) == ["rinit", "step", "rmeasure", "dmeasure"]
    assert "#define" not in first_screen and "{}" not in source and ".rinit = rinit," in source


def test_the_manual_names_every_word_of_the_language_every_method_and_every_limit():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    public = [name for name in dir(compartc.Model) if not name.startswith("_")]
    words = [
        *SECTIONS,
        *(key for keys in KEYS.values() for key in keys),
        *DISTRIBUTIONS,
        *NOISES,
        *FUNCTIONS,
        *METHODS,
        *public,
    ]
    in_code = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`\n]+`", manual, re.DOTALL))))
    assert not set(words) - in_code
    stated = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"{value >> 20} MiB" if name.endswith("BYTES") else f"{value:,}") in stated, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, folder, monkeypatch):
    """A YAML or CSV block that begins with `# name` is that file, and in `console` blocks compartc's lines run."""
    from matplotlib import pyplot

    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    shutil.copytree(MODELS, folder / "models")
    monkeypatch.syspath_prepend(folder)
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language in ("yaml", "csv") and (named := re.match(r"# (\S+\.(yaml|csv))\n", code)):
            (folder / named[1]).write_text(code, encoding="utf-8")
            if language == "yaml":
                validate(code)
                compartc.load(named[1])
        elif language == "python":
            with allowing("interval"):
                exec(compile(code, page.name, "exec"), names)
        elif language == "console":
            for line in re.findall(r"(?m)^compartc (.*)", code.replace("\\\n", "")):
                assert main(shlex.split(line, comments=True)) == 0, line
    pyplot.close("all")


def test_the_gallery_and_the_api_reference_leave_nothing_out():
    shown = re.findall(r"images/gallery/([\w.]+)", (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8"))
    assert set(shown) == {f"{file.stem}.{kind}" for file in MODELS.glob("*.yaml") for kind in ("svg", "png")}
    listed = re.findall(r"(?m)^::: compartc\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    assert set(listed) == set(compartc.__all__) - {"__version__"}


def without_numbers(message):
    """Some numbers in a message depend on the draws."""
    return re.sub(r"\d+", "0", message.strip())


def test_the_common_messages_still_appear(folder, capsys):
    page = (ROOT / "docs" / "messages.md").read_text(encoding="utf-8")
    sound = re.search(r"(?s)```yaml\n(.*?)```", page)[1]
    for command, mistakes in [
        ("check", {"rate beta": "rate bta"}),
        ("check", {"N - 5": "max(N - 5, 0)"}),
        ("check", {"N: 1000": "N: 1000\n  R0: beta / gamma"}),
        ("check", {"beta * I": "beta * S * I"}),
        ("check", {"S -> I": "-> I"}),
        ("check", {"dt: 0.25": "dt: 1", "gamma: 0.2": "gamma: 0.5"}),
        ("simulate", {"N - 5": "N / 3"}),
        ("simulate", {"rate gamma": "rate gamma - 0.01 * t", "I: 5": "I: 500"}),
    ]:
        text = sound
        for right, wrong in mistakes.items():
            text = text.replace(right, wrong)
        (folder / "sir.yaml").write_text(text, encoding="utf-8")
        main([command, "sir.yaml"])
    said = list(capsys.readouterr())

    consett, towns = (compartc.load(MODELS / f"{name}.yaml") for name in ("consett_sir", "three_towns"))
    for data in ({"week": [1, 2], "count": [1, 2]}, {"week": [1, 2], "cases": [1, 2.5]}):
        with pytest.raises(compartc.DataError) as error:
            consett.pfilter(data)
        said.append(str(error.value))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        consett.pfilter({"week": [1, 2, 3, 5, 6], "cases": [0] * 5}, seed=1)
        consett.pfilter(particles=500, seed=1)
        towns.pfilter(params={"travel": 0.05, "k": 1000, "rho": 0.9}, particles=20, seed=1)
        near = {"Beta": 4, "mu_IR": 2, "rho": 0.06, "eta": 0.55}
        consett.profile("k", values=[1, 1.5, 2], params=near, method="ode", seed=1)
        consett.sample(max_evaluations=100, method="ode", seed=1)
    said += [str(warning.message) for warning in caught]

    shown = re.findall(r"(?ms)^```text\n(.*?)^```", page)
    assert len(shown) == page.count("\n### ")
    for message in shown:
        assert without_numbers(message) in without_numbers("\n".join(said))
