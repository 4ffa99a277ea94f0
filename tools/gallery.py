"""Draws the diagram and the plot of each example model for docs/gallery.md: python tools/gallery.py [MODEL...]"""

import argparse
import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import compartc

ROOT = Path(__file__).resolve().parent.parent
IMAGES = ROOT / "docs" / "images" / "gallery"
WIDTH, COLOURS = 720, 32  # of a plot, in pixels and in its palette


@dataclass(frozen=True)
class Plot:
    """What to simulate and show. Up to 30 runs are drawn one by one, and more as bands."""

    names: tuple[str, ...]
    nsim: int
    params: dict[str, float] = field(default_factory=dict)


PLOTS = {
    "consett_sir": Plot(("reports",), 10, {"Beta": 15, "eta": 0.06}),
    "consett_seir": Plot(("reports",), 500),
    "consett_binomial": Plot(("reports",), 10),
    "sir_demography": Plot(("reports",), 1),
    "london_measles": Plot(("cases",), 1),
    "age_seir": Plot(("cases",), 200),
    "hospital": Plot(("admissions", "deaths"), 200),
    "delayed_response": Plot(("cases",), 5),
    "wandering_sir": Plot(("cases", "log_beta"), 8),
    "three_towns": Plot(("cases",), 200),
    "metapopulation": Plot(("cases",), 3),
    "host_vector": Plot(("cases", "I_v"), 200),
    "predator_prey": Plot(("Prey", "Predator"), 2),
    "gompertz_map": Plot(("census",), 3),
    "ornstein_uhlenbeck": Plot(("X",), 200),
}


def shorten_svg(svg: str) -> str:
    """The same picture with its outlines to a tenth of a point, which halves the file."""

    def shorten_path(path: re.Match[str]) -> str:
        rounded = re.sub(r"-?\d+\.\d+", lambda number: f"{round(float(number[0]), 1):g}", path[0])
        return re.sub(r" ?([MLCZ]) ?| (?=-)", r"\1", rounded)

    return re.sub(r'(?<= d=")[^"]*', shorten_path, svg)


def save_small(figure: Figure, path: Path) -> None:
    """Writes a PNG with a palette, which takes a fraction of the room of full colour."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=WIDTH / figure.get_figwidth())
    pyplot.close(figure)
    Image.open(full).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def draw(name: str) -> None:
    model, plot = compartc.load(ROOT / "models" / f"{name}.yaml"), PLOTS[name]
    (IMAGES / f"{name}.svg").write_text(shorten_svg(model.diagram() or ""), encoding="utf-8")
    sims = model.simulate(params=plot.params, nsim=plot.nsim, seed=1, record=list(plot.names))
    save_small(sims.plot(list(plot.names)), IMAGES / f"{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="by default all of models/")
    names = parser.parse_args().models or sorted(file.stem for file in (ROOT / "models").glob("*.yaml"))
    if unknown := [name for name in names if name not in PLOTS]:
        parser.error(f"PLOTS has no entry for {', '.join(unknown)}")
    matplotlib.use("Agg")
    IMAGES.mkdir(parents=True, exist_ok=True)
    for name in names:
        draw(name)
    print(f"{sum(file.stat().st_size for file in IMAGES.iterdir()) // 1000} kB in {IMAGES}")


if __name__ == "__main__":
    main()
