"""`tppquant pairs`: labelled pairs without identifications."""

import argparse
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tppquant
from tppquant.cli.messages import Line, print_lines, print_notes
from tppquant.cli.options import add_quiet_option, fraction, positive_integer, positive_number
from tppquant.wording import counted, three_digits

if TYPE_CHECKING:
    from tppquant.pipeline.pairs import Pairs


def add_parser(subparsers: Any) -> None:
    summary = "find labelled pairs and their ratios in a run, without identifications"
    parser = subparsers.add_parser("pairs", help=summary, description=summary.capitalize() + ".")
    add = parser.add_argument
    add("spectra", type=Path, metavar="SPECTRA", help="an mzML, mzXML or ANDI netCDF file")
    add(
        "--label",
        metavar="NAME",
        help="a name (silac, dimethyl, mtraq, o18, n15, ...) or masses (K=8.0142,R=10.0083); needed without --pepxml",
    )
    add("--out", type=Path, required=True, metavar="FILE", help="the table of pairs")
    add("--singlets", type=Path, metavar="FILE", help="strong ions without a partner; default: FILE.singlets.tsv")
    add("--components", type=Path, metavar="FILE", help="also write every deisotoped ion")
    add(
        "--pepxml",
        "--search",
        type=Path,
        metavar="FILE",
        help="a search of this run, whose peptides are linked to the pairs",
    )
    add("--max-q", type=fraction, default=0.05, metavar="Q", help="the largest share of chance pairs; default: 0.05")
    add("--max-sites", type=positive_integer, default=4, metavar="N", help="labelled sites in a peptide; default: 4")
    add("--ppm", type=positive_number, help="the mass tolerance; default: estimated from the run")
    add("--jobs", type=positive_integer, metavar="N", help="how many cores to use; default: all")
    add_quiet_option(parser)
    parser.set_defaults(handler=_run)


def _run(arguments: argparse.Namespace) -> None:
    singlets = arguments.singlets or arguments.out.parent / f"{arguments.out.stem}.singlets.tsv"
    result = tppquant.find_pairs(
        arguments.spectra,
        arguments.out,
        label=arguments.label,
        pepxml=arguments.pepxml,
        singlets_out=singlets,
        components_out=arguments.components,
        max_q_value=arguments.max_q,
        max_sites=arguments.max_sites,
        ppm=arguments.ppm,
        jobs=arguments.jobs,
    )
    print_notes(result.notes)
    if not arguments.quiet:
        written = ", ".join(str(path) for path in (arguments.out, singlets, arguments.components) if path)
        print_lines([*_summary(result), ("Written", written)])


def _summary(result: "Pairs") -> Iterator[Line]:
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
