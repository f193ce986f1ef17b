"""`pairs` finds labelled pairs without identifications, and `targets` lists the changed ones for the next run."""

import argparse
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tppquant
from tppquant.cli.messages import Line, print_outcome
from tppquant.cli.options import (
    add_decoy_options,
    add_jobs_option,
    add_quiet_option,
    fraction,
    positive_integer,
    positive_number,
)
from tppquant.wording import counted, three_digits


def _keywords(arguments: argparse.Namespace, **changed: Any) -> dict[str, Any]:
    """The options of these two commands are stored under the names that their functions take."""
    return {name: value for name, value in vars(arguments).items() if name not in ("handler", "quiet")} | changed


def define_pairs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("spectra", type=Path, metavar="SPECTRA", help="an mzML, mzXML or ANDI netCDF file, or a timsTOF's .d")
    about = "a name (silac, dimethyl, mtraq, o18, n15, ...) or masses (K=8.0142,R=10.0083); needed without --pepxml"
    add("--label", metavar="NAME", help=about)
    add("--out", type=Path, required=True, metavar="FILE", help="the table of pairs")
    about = "strong ions without a partner; default: FILE.singlets.tsv"
    add("--singlets", dest="singlets_out", type=Path, metavar="FILE", help=about)
    add("--components", dest="components_out", type=Path, metavar="FILE", help="also write every deisotoped ion")
    about = "a search of this run, whose peptides are linked to the pairs"
    add("--pepxml", "--search", type=Path, metavar="FILE", help=about)
    about = "the largest share of chance pairs; default: 0.05"
    add("--max-q", dest="max_q_value", type=fraction, default=0.05, metavar="Q", help=about)
    add("--max-sites", type=positive_integer, default=4, metavar="N", help="labelled sites in a peptide; default: 4")
    add("--ppm", type=positive_number, help="the mass tolerance; default: estimated from the run")
    add_decoy_options(add)
    add_jobs_option(parser)
    add_quiet_option(parser)
    parser.set_defaults(handler=_pairs)


def _pairs(arguments: argparse.Namespace) -> None:
    singlets = arguments.singlets_out or arguments.out.parent / f"{arguments.out.stem}.singlets.tsv"
    result = tppquant.find_pairs(**_keywords(arguments, singlets_out=singlets))
    written = ", ".join(str(path) for path in (arguments.out, singlets, arguments.components_out) if path)
    print_outcome(result.notes, _pair_lines(result), {"Written": written}, arguments.quiet)


def _pair_lines(result: "tppquant.Pairs") -> Iterator[Line]:
    from tppquant.results.columns import MAIN_PAIR, ratio_columns  # late: `--help` imports no numpy

    pairs = result.pairs
    yield "Label", f"{result.label} ({result.label_description})"
    yield "Run", f"tolerance {result.tolerance_ppm:.1f} ppm, peak width {result.peak_width_seconds:.1f} s"
    yield "Ions", f"{len(result.components['mz']):,} deisotoped"
    yield "Pairs", f"{len(pairs['pair']):,}, or {len(set(pairs['mass_group'])):,} with charge states joined"
    if "peptide" in pairs:
        yield "", f"{sum(map(bool, pairs['peptide'])):,} identified"
    if ratios := [ratio for ratio in pairs[ratio_columns(MAIN_PAIR)[1]].tolist() if ratio > 0]:
        median = three_digits(statistics.median(ratios))
        yield "", f"median {'/'.join(MAIN_PAIR)} {median}, of {counted(len(ratios), 'ratio')}"
    yield "Singlets", f"{len(result.singlets['mz']):,}"


def define_targets(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE", help="pairs or singlets from `tppquant pairs`, or a peptides.tsv")
    add("--out", type=Path, required=True, metavar="FILE", help="the list, as CSV")
    about = "q-exactive, q-exactive-long, fusion, fusion-tune3, exploris, prm-pasef or plain; default: plain"
    add("--layout", default="plain", metavar="NAME", help=about)
    rule = parser.add_mutually_exclusive_group().add_argument
    rule("--fold", type=positive_number, metavar="F", help="take changes of at least F-fold either way; default: 2")
    about = "take heavy/light in this range, such as 4:20 or 3:"
    rule("--ratio", dest="ratio_range", type=_ratio_range, metavar="LOW:HIGH", help=about)
    about = "take ratios at least Z robust standard deviations from the median log ratio"
    rule("--distance", type=positive_number, metavar="Z", help=about)
    add("--unidentified", action="store_true", help="leave out pairs that already have a peptide")
    add("--all-charges", action="store_true", help="keep every charge state of a pair, not only the most intense")
    add("--max-q", type=fraction, metavar="Q", help="a stricter filter on identifications than the table was made with")
    add("--run", metavar="NAME", help="use only this run's rows of a peptide table")
    about = (
        "a marker's time in the next run; WHAT is a peptide, an m/z (mz654.32) or its old time in minutes; "
        "give two or more"
    )
    add("--marker", dest="markers", type=_marker, action="append", default=[], metavar="WHAT=MINUTES", help=about)
    about = "on each side of the apex; default: 2"
    add("--window", dest="window_minutes", type=positive_number, default=2.0, metavar="MINUTES", help=about)
    add("--max-concurrent", type=positive_integer, metavar="N", help="the most targets open at once; default: no cap")
    about = "collision energy; default: 27"
    add("--energy", dest="collision_energy", type=positive_number, default=27.0, metavar="PERCENT", help=about)
    add_quiet_option(parser)
    parser.set_defaults(handler=_targets)


def _targets(arguments: argparse.Namespace) -> None:
    markers = dict(arguments.markers)
    if len(markers) < len(set(arguments.markers)):
        raise tppquant.TppquantError("one marker was given two different times")
    targets = tppquant.choose_targets(**_keywords(arguments, markers=markers))
    listed = len(targets.table["mz"])
    lines = [("Selected", f"{targets.selected:,} ({targets.rule})")]
    if listed < targets.selected:
        lines += [("Left out", f"{targets.selected - listed:,}, to keep within --max-concurrent")]
    lines += [("Targets", f"{listed:,}, at most {targets.most_concurrent:,} at once")]
    print_outcome(targets.notes, lines, {"Written": f"{arguments.out} ({arguments.layout} layout)"}, arguments.quiet)


def _ratio_range(text: str) -> tuple[float, float]:
    try:
        low, high = text.split(":")
        return float(low or 0), float(high or "inf")
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH, such as 4:20, 3: or :0.5, not {text!r}") from None


def _marker(text: str) -> tuple[str, float]:
    what, _, minutes = text.rpartition("=")
    try:
        if what:
            return what, float(minutes)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected WHAT=MINUTES, such as LVNELTEFAK=41.2 or 39.8=41.2, not {text!r}")
