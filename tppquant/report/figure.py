"""One peptide's evidence on matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tppquant.engine.drawings import Evidence
from tppquant.errors import TppquantError
from tppquant.kinetics.turnover import Turnover
from tppquant.report.chosen_rows import chosen_measurement, chosen_point, measurement_title, point_title
from tppquant.report.row_names import sites_called
from tppquant.report.traces import COLOURS, Traces, cell_shades, channel_colours, channel_mz, evidence_of_psms, traces
from tppquant.results.columns import MAIN_PAIR, RATIO_COLUMNS, channel_column, ratio_columns
from tppquant.results.proteins import Quantification
from tppquant.settings import FEW_CHANNELS
from tppquant.status import Status
from tppquant.study.comparison import Comparison
from tppquant.wording import three_digits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^Dv<>pP*"
_HEADROOM = 1.5  # interference may rise this far over the peptide's own signal before it is cut off
_MOBILITY_HEADROOM = 5.0  # the conformer that was identified may be the minor one


def plot_evidence(
    result: Quantification | Comparison | Turnover,
    peptide: str | int,
    *,
    run: str | None = None,
    sample: str | None = None,
    charge: int | None = None,
    axes: "Axes | Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Draw the evidence behind one peptide's ratio, as the report does. Needs the extra ``tppquant[plot]``.

    Parameters
    ----------
    result
        From `quantify`, with its evidence kept; or from `compare` or `turnover`. For those, the run's spectra and
        search are read again, so they must be where and as they were.
    peptide
        A sequence, with or without its modifications, to draw its best PSM; or a row of ``result.psms``.
        A site, as in ``"AKT1 S473"``, draws the best of what counts for it.
        In a study also a gene or a protein, to draw its best peptide; and a row is one of ``result.measurements``
        or ``result.points``.
    run, sample
        Consider only what was measured in this run or, in a study, in the runs of this sample.
    charge
        Consider only the PSMs of this charge.
    axes
        One to four axes, for the chromatograms, the isotope cluster, the map of scans by isotopes and the
        mobilograms, in that order. Only a run with ion mobility has the last; without it a fourth axes is left as it
        is. By default, as many as there are plots, in a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TppquantError
        If the result has no such peptide or no evidence for it, if a study's files were moved or changed, or if
        matplotlib is not installed.
    """
    given = None if axes is None else list(np.ravel(np.array(axes, object)))
    if given is not None and not 1 <= len(given) <= 4:
        raise TppquantError(f"plot_evidence draws on one to four axes, not {len(given)}.")
    if isinstance(result, Comparison | Turnover):
        evidence, mz, title = _of_study(result, peptide, run, sample, charge)
    elif sample is not None:
        raise TppquantError(f"{result.pepxml}: only a study has samples; choose among its runs with run=.")
    else:
        row = _psm_with_evidence(result, peptide, run, charge)
        evidence, mz, title = result.evidence[row], channel_mz(result)[row], _title(result, row)
    plots = [_chromatograms, _cluster, _cells, *[_mobilograms] * bool(evidence.mobility.size)]
    panels, curves = (given or _new_axes(len(plots)))[: len(plots)], traces(evidence, mz)
    for panel, draw in zip(panels, plots, strict=False):
        draw(panel, evidence, curves, result.channels)
    panels[0].set_title(title, loc="left", fontsize="medium", parse_math=False)
    return panels


def _of_study(
    result: Comparison | Turnover, name: str | int, run: str | None, sample: str | None, charge: int | None
) -> tuple[Evidence, np.ndarray, str]:
    if result.refits is None:
        raise TppquantError(
            f"{result.design}: this result does not come from compare or turnover, and has no evidence."
        )
    if isinstance(result, Turnover):
        row = chosen_point(result, name, run, sample, charge)
        return *result.refits.evidence(row), point_title(result, row)
    row = chosen_measurement(result, name, run, sample, charge)
    return *result.refits.evidence(row), measurement_title(result, row)


def _psm_with_evidence(result: Quantification, peptide: str | int, run: str | None, charge: int | None) -> int:
    psms = result.psms
    if isinstance(peptide, str):
        exact = psms["modified_peptide"] == peptide
        name, wanted = f"peptide {peptide}", exact if exact.any() else psms["peptide"] == peptide
        if not wanted.any() and result.site_psms and (sites := sites_called(result.sites, peptide)):
            own = np.isin(result.site_psms.site, sites)
            counting = own & result.site_psms.counts
            name, wanted[result.site_psms.psm[counting if counting.any() else own]] = f"site {peptide}", True
    else:
        name, wanted = f"PSM row {peptide}", np.arange(len(psms["charge"])) == peptide
    if run is not None:
        name, wanted = f"{name} in run {run}", wanted & (psms["run"] == run)
    rows = np.flatnonzero(wanted if charge is None else wanted & (psms["charge"] == charge))
    name += f" with charge {charge}" if charge else ""
    if not rows.size:
        raise TppquantError(f"{result.pepxml}: there is no {name}.")
    if (psms["peak"][rows] < 0).all():
        raise TppquantError(f"{result.pepxml}: {name} was not measured. {_status(result, rows[0]).reason}")
    kept = list(result.evidence)
    sources = sorted({kept[index] for index in evidence_of_psms(result, kept)[rows] if index >= 0})
    if not sources:
        raise TppquantError(f"{result.pepxml}: no evidence was kept for {name}; quantify with max_evidence=None.")
    return max(
        sources, key=lambda row: (_status(result, row) == Status.QUANTIFIED, np.nan_to_num(psms["quality"][row]))
    )


def _status(result: Quantification, row: int) -> Status:
    return Status[result.psms["status"][row].upper()]


def _title(result: Quantification, row: int) -> str:
    psms, status = result.psms, _status(result, row)
    name = f"{psms['modified_peptide'][row]} {psms['charge'][row]}+"
    if len(result.channels) > FEW_CHANNELS and (ratios := _multiplex_ratios(result, row)):
        return f"{name}\n{ratios}"
    if status != Status.QUANTIFIED:
        return f"{name}\n{status.words}"
    if len(result.channels) == 1:
        return f"{name}\narea {psms[channel_column(result.channels[0])][row]:.3g}"
    ratio, low, high = (three_digits(psms[column][row]) for column in RATIO_COLUMNS[1:])
    return f"{name}\n{'/'.join(MAIN_PAIR)} {ratio} (95% interval {low} to {high})"


def _multiplex_ratios(result: Quantification, row: int) -> str:
    """In the order of the channels, with a dash for one that has no ratio. Empty if none has."""
    reference = result.settings.pair[1]
    others = [channel for channel in result.channels if channel != reference]
    ratios = [result.psms[ratio_columns((channel, reference))[1]][row] for channel in others]
    texts = [three_digits(ratio) if ratio > 0 else "-" for ratio in ratios]
    return f"others over {reference}: {', '.join(texts)}" if np.isfinite(ratios).any() else ""


def _new_axes(count: int) -> "list[Axes]":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise TppquantError("Plots need matplotlib: pip install 'tppquant[plot]'") from error
    return list(pyplot.subplots(1, count, figsize=(1 + 4 * count, 4), layout="constrained")[1])


def _chromatograms(axes: "Axes", evidence: Evidence, curves: Traces, channels: tuple[str, ...]) -> None:
    minutes, raw = evidence.seconds / 60, curves.measured + curves.interference
    top = _limit_height(axes, np.maximum(curves.measured, curves.fitted), raw)
    corrected = curves.interference > 0.03 * top
    many = len(channels) > FEW_CHANNELS  # their windows would hide the curves, and their legend the peak
    for index, (channel, colour) in enumerate(zip(channels, channel_colours(channels), strict=True)):
        first, last = evidence.first_seconds[index] / 60, evidence.last_seconds[index] / 60
        if first <= last:
            axes.axvspan(first, last, color=colour, alpha=0.2 / len(channels) if many else 0.08, linewidth=0)
        axes.plot(minutes, curves.fitted[index], color=colour, label="" if many else f"{channel} fit")
        name, marker = channel if many else f"{channel} measured", _MARKERS[index % len(_MARKERS)]
        # Corrected scans lean on the fit, so they are hollow.
        for scans, face, label in [(~corrected[index], colour, name), (corrected[index], "w", "")]:
            points = minutes[scans], curves.measured[index, scans]
            axes.plot(*points, marker, color=colour, markerfacecolor=face, markersize=3.5, label=label)
    _crosses(axes, minutes[corrected.nonzero()[1]], np.minimum(raw[corrected], top), "with interference")
    axes.set(xlabel="Retention time (min)", ylabel="Intensity")
    axes.legend(fontsize="x-small", frameon=False)


def _cluster(axes: "Axes", evidence: Evidence, curves: Traces, channels: tuple[str, ...]) -> None:
    width = 0.7 * np.diff(evidence.mz).min(initial=1.0)
    tops = curves.cluster_fitted.cumsum(axis=0)
    colours = channel_colours(channels)
    for channel, colour, fit, stacked in zip(channels, colours, curves.cluster_fitted, tops, strict=True):
        axes.bar(evidence.mz, fit, width, stacked - fit, color=colour, alpha=0.5, label=f"{channel} fit")
    own, raw = curves.cluster_measured, curves.cluster_measured + curves.cluster_interference
    axes.vlines(evidence.mz, 0, own, color=COLOURS["ink"], label="observed")
    top = _limit_height(axes, np.maximum(own, tops[-1]), raw)
    foreign = curves.cluster_interference > 0.01 * top
    axes.vlines(evidence.mz[foreign], own[foreign], raw[foreign], color=COLOURS["interference"], linestyle=":")
    _crosses(axes, evidence.mz[foreign], np.minimum(raw[foreign], top), "interference")
    axes.set(xlabel="m/z", ylabel="Intensity summed over the window")
    axes.legend(fontsize="x-small", frameon=False)


def _cells(axes: "Axes", evidence: Evidence, curves: Traces, channels: tuple[str, ...]) -> None:
    minutes, places = evidence.seconds / 60, np.arange(len(evidence.mz))
    axes.pcolormesh(minutes, places, cell_shades(evidence), cmap="Greys", vmin=0, vmax=1.15, shading="nearest")
    columns, scans = np.nonzero(evidence.interfered)
    _crosses(axes, minutes[scans], columns, "interference")
    for index, colour in enumerate(channel_colours(channels)):
        for seconds in (evidence.first_seconds[index], evidence.last_seconds[index]):
            axes.axvline(seconds / 60, color=colour, linestyle=(3 * index, (3, 3)), linewidth=1)
    every = 1 + len(places) // 20
    axes.set_yticks(places[::every], [f"{mz:.2f}" for mz in evidence.mz[::every]])
    axes.set(xlabel="Retention time (min)", ylabel="m/z")


def _mobilograms(axes: "Axes", evidence: Evidence, curves: Traces, channels: tuple[str, ...]) -> None:
    """The axis has no unit: a timsTOF's file holds 1/K0, but another may hold drift times."""
    mobility, (low, high) = evidence.mobility, evidence.mobility_window
    inside = (mobility >= low) & (mobility <= high)
    top = _limit_height(axes, evidence.mobilograms * inside, evidence.mobilograms, _MOBILITY_HEADROOM)
    axes.axvspan(low, high, color=COLOURS["muted"], alpha=0.12, linewidth=0, label="mobility window")
    for index, (channel, colour) in enumerate(zip(channels, channel_colours(channels), strict=True)):
        measured, marker = np.minimum(evidence.mobilograms[index], top), _MARKERS[index % len(_MARKERS)]
        axes.plot(mobility, measured, marker=marker, color=colour, markersize=3, linewidth=0.8, label=channel)
    axes.set(xlabel="Ion mobility", ylabel="Intensity summed over the window")
    axes.legend(fontsize="x-small", frameon=False)


def _limit_height(axes: "Axes", own: np.ndarray, raw: np.ndarray, headroom: float = _HEADROOM) -> float:
    top = min(max(raw.max(), own.max()), headroom * own.max()) or raw.max() or 1.0
    axes.set_ylim(0, 1.05 * top)
    return float(top)


def _crosses(axes: "Axes", x: np.ndarray, y: np.ndarray, label: str) -> None:
    if len(x):
        axes.plot(x, y, "x", color=COLOURS["interference"], markersize=4, label=label)
