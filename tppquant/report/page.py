"""One HTML page from a template, its styles and its scripts; and the texts that all pages have."""

import base64
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from tppquant import __version__
from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import RunModel, notable_lead_seconds
from tppquant.identifications.rejections import Rejections
from tppquant.kinetics.turnover import Turnover
from tppquant.report.packing import pack
from tppquant.report.traces import COLOURS, channel_colours
from tppquant.results.cautions import warnings_among
from tppquant.results.incorporation import is_corrected, share_text
from tppquant.results.mobility import mobility_fwhm, search_ignored, search_offset, with_mobility
from tppquant.results.proteins import Quantification
from tppquant.status import Status
from tppquant.study.comparison import Comparison
from tppquant.table import Table
from tppquant.wording import earlier_or_later

MAX_BYTES = 28_000_000  # of the data, which leaves room for the rest of the page in 30 MB
NAME_COLUMNS = ("protein", "indistinguishable", "gene", "description")
STATUSES = {status.value: {"text": status.words, "reason": status.reason} for status in Status}

_STYLES = ("page", "tables", "plots", "print")
_SHARED_SCRIPTS = (
    *("unpack", "elements", "numbers", "address", "scales", "plot", "marks", "points", "intervals", "saving"),
    *("names", "columns", "table", "evidence_store", "evidence_plots"),
)
_RUN_SCRIPTS = ("measures", "overview", "proteins", "peptides", "psms", "sites", "rejections", "run")
_STUDY_SCRIPTS = (
    *("calls", "contrasts", "labels", "volcano", "heat_map", "profile", "agreement", "alignment", "sites"),
    *("study_sites", "ions", "measurements", "rejections", "study"),
)
# For each template, in the order in which they run. They share one scope.
SCRIPTS = {
    "run.html": (*_SHARED_SCRIPTS, *_RUN_SCRIPTS),
    "study.html": (*_SHARED_SCRIPTS, *_STUDY_SCRIPTS),
    "turnover.html": (*_SHARED_SCRIPTS, "half_lives", "curve", "turnover"),
}

_CELL_COLOURS = {"missing": "#cfd5db", "alone": "#f7f0a0"}  # in a heat map: no value, and none to compare it with

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)

# Heading, the model's field, and its format.
_ESTIMATES: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Mass offset", "offset_ppm", lambda knots: f"{np.median(knots):+z.1f} ppm"),
    ("Mass drift", "offset_ppm", lambda knots: f"{np.ptp(knots):.1f} ppm"),
    (
        "Further offset over m/z",
        "offset_mz_ppm",
        lambda ppm: f"{min(ppm):+z.1f} to {max(ppm):+z.1f} ppm" if ppm else "",
    ),
    ("Tolerance", "tolerance_ppm", "±{:.1f} ppm".format),
    ("Peak width at half height", "peak_fwhm_seconds", "{:.1f} s".format),
    ("Noise floor", "noise_floor", "{:.0f}".format),
    ("Detector ceiling", "saturation_intensity", "{:.3g}".format),
    ("Points left out from", "mobility_ceiling", "{:,.0f}".format),
    ("Label enrichment", "purity", "{:.1%}".format),
    ("Its spread (SD)", "purity_sd", "{:.1%}".format),
    ("18O incorporation, K", "incorporation_k", "{:.1%}".format),
    ("18O incorporation, R", "incorporation_r", "{:.1%}".format),
    ("Arg-to-Pro conversion", "proline_conversion", "{:.1%}".format),
    ("Retention shift", "seconds_earlier_per_deuterium", "{:z.2f} s earlier per 2H".format),
]


def render_page(
    template: str, result: Quantification | Comparison | Turnover, packed: list[str], facts: list[str], **fields: Any
) -> str:
    """Fill `template` with what every result has, and `fields`. Its scripts find all of `packed` in `data`.

    `facts` follow the label under the title.
    """
    if isinstance(result, Quantification):
        title, runs = result.pepxml.name, result.runs
        settings = {"pepXML": result.pepxml, "protXML": result.protxml or "none", **asdict(result.settings)}
    else:
        title, runs = result.design.name, result.models
        own = result.study_settings if isinstance(result, Comparison) else result.turnover_settings
        settings = {"design": result.design, **asdict(result.settings), **asdict(own)}
    label = "Label-free" if len(result.channels) == 1 else f"Labelled with {result.label_description}"
    shown = warnings_among(result.cautions)
    common = {
        "colours": COLOURS | _CELL_COLOURS,
        "channel_colours": channel_colours(result.channels),
        "title": title,
        "seen_marker": "identification" if any(run.dia for run in runs) else "MS2 scan",
    }
    corrected = ["corrected for incomplete incorporation"] * is_corrected(runs)
    style = _joined("styles", _STYLES, "css")
    script = _joined("scripts", SCRIPTS[template], "js")
    pieces = _templates.get_template(template).generate(
        style=style,
        script=script,
        # The browser itself then refuses any request, and any script but ours.
        policy=f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}",
        packed=[pack(common), *packed],
        version=__version__,
        title=title,
        lede=" · ".join([label, *corrected, *["with ion mobility"] * bool(with_mobility(runs)), *facts]),
        warnings=result.cautions,
        notes=[note for note in dict.fromkeys(result.notes) if note not in shown],
        estimates={"Estimated from the data": estimates(runs), "Incorporation of the label": incorporations(runs)},
        settings=[(name, _setting(value)) for name, value in settings.items()],
        **fields,
    )
    # A file name that is not valid Unicode must not stop the page from being written.
    return "".join([piece if piece.isascii() else piece.encode(errors="replace").decode() for piece in pieces])


def _joined(folder: str, names: Sequence[str], suffix: str) -> str:
    root = resources.files(__package__) / folder
    return "\n".join((root / f"{name}.{suffix}").read_text(encoding="utf-8") for name in names)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


class Tile(NamedTuple):
    name: str
    value: str
    detail: str


def estimates(runs: Sequence[RunResult]) -> list[dict[str, str]]:
    """A row for each run, with the columns that apply to its label."""
    columns = {heading: [_estimate(run.model, name, form) for run in runs] for heading, name, form in _ESTIMATES}
    leads = (notable_lead_seconds(run.model) for run in runs)
    columns["Heavy's retention shift"] = ["" if lead is None else earlier_or_later(lead) for lead in leads]
    for at, run in enumerate(runs):
        if width := mobility_fwhm(run.model):
            columns["Noise floor"][at] += " (one ion)" * bool(run.model.ion_height)
            for heading, text in {
                "Peak width in mobility": f"{width:.3g}",
                "Mobility offset": _offset(run.model),
            }.items():
                columns.setdefault(heading, [""] * len(runs))[at] = text
    return [
        {"Run": run.title, "Method": run.method}
        | {heading: cells[at] for heading, cells in columns.items() if any(cells)}
        for at, run in enumerate(runs)
    ]


def _offset(model: RunModel) -> str:
    if (offset := search_offset(model)) is None:
        return "the search's values were ignored" if search_ignored(model) else "not measured"
    return f"{offset:+z.3f} from the stated values"


def incorporations(runs: Sequence[RunResult]) -> list[dict[str, str]]:
    """A row for each labelled residue of each run."""
    return [
        {"Run": run.title, "Channel": each.channel, "Residue": each.residue, "Incorporation": share_text(each)}
        for run in runs
        for each in run.model.residue_incorporation
    ]


def _estimate(model: RunModel, name: str, form: Callable[[Any], str]) -> str:
    if (value := model.measured(name)) is None:
        return "not measured" if name in model.assumed else ""
    return form(value) + " (at its limit)" * (name in model.at_limit)


def _setting(value: object) -> str:
    if value is None or value == ():
        return "not set"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join("/".join(map(str, part)) if isinstance(part, tuple) else str(part) for part in value)
    return str(value)


def decision_data(rejections: Rejections | None, rows: Sequence[np.ndarray]) -> list[dict[str, Any]]:
    """With the `rows` that each rejects. Those that fit nothing stay, so that a saved table loses none."""
    return [
        each._asdict() | {"reject": each.reject or ("peak" if each.spectrum else "peptide"), "rows": own.tolist()}
        for each, own in zip(rejections.decisions if rejections else [], rows, strict=True)
    ]


def text_rows(table: Table, columns: dict[str, tuple[str, str]]) -> list[dict[str, str]]:
    """The table as text, without the columns that are empty."""
    texts = {
        heading: [form.format(value) if value == value else "" for value in table[name].tolist()]
        for heading, (name, form) in columns.items()
    }
    texts = {heading: column for heading, column in texts.items() if any(column)}
    return [dict(zip(texts, row, strict=True)) for row in zip(*texts.values(), strict=True)]
