"""What a report is made of. All text here is plain: whatever shows it escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from PIL.Image import Image

from mfbo_cli.design.space import Array
from mfbo_cli.portable.runtime import Json
from mfbo_cli.report.charts import Chart


@dataclass(frozen=True)
class Cell:
    """`detail` goes in small type under `text`."""

    text: str
    detail: str = ""
    strong: bool = False


@dataclass(frozen=True)
class Table:
    """The first `labels` columns hold words, and the rest numbers."""

    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    labels: int = 1
    folded: bool = False


@dataclass(frozen=True)
class Listing:
    """Text to copy, such as a command or a config."""

    title: str
    text: str
    folded: bool = False


@dataclass(frozen=True)
class Note:
    text: str


@dataclass(frozen=True)
class ColourScale:
    """Matplotlib's map `name`, from zero to `top`."""

    label: str
    name: str
    top: float


@dataclass(frozen=True)
class Gallery:
    """Pictures with a label each. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    pictures: Sequence[tuple[str, Image]]
    scale: ColourScale | None = None


@dataclass(frozen=True)
class Showcase:
    """A structure as a still, as a surface to rotate, and as the frames of its crush."""

    still: Gallery
    surface: tuple[Array, NDArray[np.int32]] | None
    crush: Gallery | None


@dataclass(frozen=True)
class Heading:
    title: str


@dataclass(frozen=True)
class WhatIf:
    """A surrogate's `description`, and what `templates/what_if.js` needs to show it.

    `formulas` are the variables that follow from others: each one's place, and its label.
    """

    caption: str
    description: Json
    controls: Sequence[Json]
    formulas: Sequence[tuple[int, str]]
    gauges: Sequence[Json]
    charts: Sequence[Json]


Block = Chart | Table | Listing | Note | Gallery | Showcase | Heading | WhatIf


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Setting:
    """A variable of the best design, with a `position` from 0 to 1 in its range or a `remark`."""

    name: str
    value: str
    low: str = ""
    high: str = ""
    position: float | None = None
    remark: str = "fixed"
    baseline: str | None = None


@dataclass(frozen=True)
class Answer:
    headline: str
    facts: Sequence[Fact] = ()
    design: Sequence[Setting] = ()
    findings: Sequence[str] = ()
    design_title: str = "Best design"


@dataclass(frozen=True)
class Section:
    """One run, or one comparison of runs. `source` names the folders."""

    title: str
    source: str
    answer: Answer
    warnings: Sequence[str] = ()
    blocks: Sequence[Block] = field(default_factory=list)
