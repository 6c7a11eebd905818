"""Draw the README's picture from a finished optimisation of the spinodoid.

mfbo optimize budget.total=10 hydra.run.dir=outputs/hero
python scripts/make_hero_image.py outputs/hero docs/images/report-hero.png
"""

import argparse
from dataclasses import replace
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mfbo_cli.problems.base import Request
from mfbo_cli.problems.spinodoid import Spinodoid
from mfbo_cli.report.charts import Axis, Chart, Panel
from mfbo_cli.report.progress import history_chart
from mfbo_cli.report.record import Record
from mfbo_cli.report.static import draw_panel, house_style, legend_key
from mfbo_cli.report.structure import crush_pictures, force_chart, surface_picture
from mfbo_cli.runs.folder import Run


def draw_chart(axes: Axes, chart: Chart, panel: Panel, columns: int) -> None:
    draw_panel(axes, panel)
    keys, names = zip(*((legend_key(mark), mark.name) for mark in chart.legend), strict=True)
    axes.legend(keys, names, loc="upper center", bbox_to_anchor=(0.46, -0.2), ncols=columns)


def draw(record: Record) -> Image.Image:
    problem, best = record.study.problem, record.best
    if not isinstance(problem, Spinodoid) or record.stage != "optimize" or best is None:
        raise SystemExit(f"{record.name} is no optimisation of the spinodoid with a result.")
    frames, _ = crush_pictures(problem, Request(best.design, record.study.levels.target), 3, 560)
    moved, crushed = frames[1]
    (history,), (force,) = history_chart(record), force_chart(record)
    structure = surface_picture(problem, best.design, None, 100, 560)
    with house_style():
        figure = Figure(figsize=(11, 3.1), dpi=160)
        for left, picture in ((0.305, structure), (0.515, crushed)):
            axes = figure.add_axes((left, 0.1, 0.21, 0.78))
            axes.imshow(picture)
            axes.set_axis_off()
        search = replace(history.panels[0], y=Axis("normalised energy"))
        draw_chart(figure.add_axes((0.062, 0.3, 0.23, 0.56)), history, search, 2)
        draw_chart(figure.add_axes((0.785, 0.3, 0.205, 0.56)), force, force.panels[0], 1)
        titles = {
            0.17: "Search on two meshes",
            0.41: "The best structure found",
            0.62: f"Crushed by {moved}",
            0.88: "Its force curve",
        }
        for centre, title in titles.items():
            figure.text(centre, 0.92, title, ha="center", size=10, weight="bold")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the README's picture.")
    parser.add_argument("run", type=Path, help="the folder of an optimisation of the spinodoid")
    parser.add_argument("image", type=Path, help="the PNG file to write")
    arguments = parser.parse_args()
    picture = draw(Record(Run(arguments.run))).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(arguments.image, optimize=True)


if __name__ == "__main__":
    main()
