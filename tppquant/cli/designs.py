"""`compare` tests for changes between conditions. `turnover` takes its design in the same way."""

import argparse
import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import tppquant
from tppquant.cli import options
from tppquant.cli.messages import Line, print_outcome, progress_bar
from tppquant.settings import StudySettings
from tppquant.wording import SIGNIFICANT_Q, counted

_TESTS = {"moderated_t": "moderated t-test", "empirical_null": "empirical null, no replicates", "none": "not tested"}


def add_design_arguments(parser: argparse.ArgumentParser, design_help: str) -> None:
    parser.add_argument("design", type=Path, metavar="DESIGN", help=design_help)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--no-report", action="store_true", help="skip report.html and results.xlsx")
    options.add_work_options(parser)


@contextmanager
def resumable(unit: str, arguments: argparse.Namespace) -> Iterator[Callable[[int, int], None] | None]:
    try:
        with progress_bar(unit, arguments.quiet) as progress:
            yield progress
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted; the same command goes on from the runs that are finished") from None


def define_compare(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Measure the runs of a study and test each protein for a change between conditions. "
        "The same command resumes an interrupted study."
    )
    columns = "file (a search) and condition, and optionally replicate, fraction, channel, block and enriched"
    add_design_arguments(parser, f"a table with the columns {columns}; or an SDRF file")
    parser.add_argument("--all-evidence", action="store_true", help="put every chromatogram into the report")
    add = parser.add_argument_group("comparison", argument_default=argparse.SUPPRESS).add_argument
    about = (
        "two conditions to compare, or two changes such as ko_drug/ko_control wt_drug/wt_control; may be repeated; "
        "default: each condition over the first"
    )
    add("--contrast", dest="contrasts", nargs=2, action="append", metavar=("NUMERATOR", "DENOMINATOR"), help=about)
    about = "a column of the design, such as patient or batch, whose effect is taken out; may be repeated"
    add("--block", dest="blocks", action="append", metavar="COLUMN", help=about)
    about = "normalise enriched runs as their whole-proteome runs, so that a shift of all sites is kept"
    add("--keep-offset", action="store_true", help=about)
    about = "default: median, of the proteins that did not change"
    add("--normalise", "--normalize", choices=("median", "intensity", "none"), help=about)
    add(
        "--normalise-on",
        "--normalize-on",
        type=lambda text: [name.strip() for name in text.split(",") if name.strip()],
        action="extend",
        metavar="PROTEINS",
        help="normalise on these unchanging proteins instead: names or accessions, separated by commas",
    )
    add("--quantity", choices=("area", "height"), help="what stands for a peptide's amount; default: area")
    add("--no-transfer", dest="transfer", action="store_false", help="use only each run's identifications")
    about = "the false share allowed among transferred identifications; default: 0.01"
    add("--transfer-fdr", type=options.fraction, metavar="F", help=about)
    options.add_reference_channel_option(parser, "holds a common reference, which the design then need not list")
    options.add_standards_option(parser)
    options.add_site_options(parser)
    options.add_measurement_options(parser)
    parser.set_defaults(handler=_compare)


def _compare(arguments: argparse.Namespace) -> None:
    settings = options.settings_from(arguments)
    with resumable("passes", arguments) as progress:
        result = tppquant.compare(
            arguments.design,
            settings=settings,
            study_settings=_study_settings(arguments),
            progress=progress,
            all_evidence=arguments.all_evidence,
            **options.folder_keywords(arguments),
            fasta=options.fasta_from(arguments),
            standards=options.standards_from(arguments),
        )
    print_outcome(result.notes, _study_lines(result), options.written_paths(arguments), arguments.quiet)


def _study_settings(arguments: argparse.Namespace) -> StudySettings:
    from tppquant.formats.settings_file import read_study_settings

    base = read_study_settings(arguments.settings) if "settings" in arguments else StudySettings()
    given = options.typed_fields(StudySettings, arguments)
    if "contrasts" in given:
        given["contrasts"] = tuple(map(tuple, given["contrasts"]))
    if "blocks" in given:
        given["blocks"] = tuple(given["blocks"])
    if "normalise" in given or "normalise_on" in given:
        given = {"normalise": "proteins"} | given | {"normalise_on": tuple(given.get("normalise_on", ()))}
    return dataclasses.replace(base, **given)


def _study_lines(result: "tppquant.Comparison") -> Iterator[Line]:
    import numpy as np

    from tppquant.cli.summary import check_lines, incorporation_lines, mobility_lines, site_lines, standard_lines
    from tppquant.study.comparison import HIT_FOLD, count_any_changes, count_calls, count_hits

    runs, proteins = result.runs, result.proteins
    yield "Label", result.label_description
    yield from incorporation_lines(result.models, result.settings)
    yield "Study", f"{counted(len(runs['run']), 'run')}, {counted(len(result.samples['sample']), 'sample')}"
    if result.assumed_channel:
        yield "Assumed", f"{result.assumption_text}; if they are not, every sign is inverted"
    if result.blocks:
        yield "Blocks", ", ".join(result.blocks)
    yield from mobility_lines(result.models)
    yield "Filter", result.filter.text
    ions = f"{runs['identified'].sum():,} identified"
    if transferred := runs["transferred"].sum():
        ions += f", {transferred:,} transferred ({runs['decoy_transfers'].sum() / transferred:.1%} false by decoys)"
    yield "Ions", ions
    yield from standard_lines(result.spiked)
    if result.rejections:
        rejected = result.rejected_peaks
        yield "Rejected", f"{counted(rejected, 'measurement')}, by {result.rejections.path}"
    for contrast in result.contrasts:
        rows = proteins["contrast"] == contrast.name
        up, down = count_calls(proteins, contrast)
        one_sided = sum(status.startswith("only_in") for status in proteins["status"][rows])
        bounded = f", {one_sided:,} in one condition only" * bool(one_sided)
        quantified = f"{(proteins['status'][rows] == 'quantified').sum():,} of {counted(rows.sum(), 'protein')}"
        calls = f"{up:,} up and {down:,} down at q < {SIGNIFICANT_Q}, "
        test = calls * (contrast.test != "none") + _TESTS[contrast.test]
        yield "Contrast", f"{contrast.name}: {quantified} quantified{bounded}, {test}"
        if (sites := result.sites) is not None and len(sites["status"]):
            rows = sites["contrast"] == contrast.name
            yield from site_lines(sites["status"][rows], sites["relative_log2_fold_change"][rows])
            if np.isfinite(sites["q_value"][rows]).any():
                yield "", "{:,} sites up and {:,} down at q < {}".format(*count_calls(sites, contrast), SIGNIFICANT_Q)
            up, down = count_hits(sites, contrast)
            yield "", f"{up:,} sites up and {down:,} down by over {HIT_FOLD}-fold, as a ratio or a bound"
        if (offset := result.enriched_log2_offsets.get(contrast.name)) is not None:
            fate = "kept" if result.study_settings.keep_offset else "removed; --keep-offset keeps it"
            yield "Offset", f"the typical site lies {offset:+z.2f} log2 from the proteome, which was {fate}"
    tables = {"protein": proteins} | ({} if result.sites is None else {"site": result.sites})
    changed = {noun: count_any_changes(table, result.contrasts[0]) for noun, table in tables.items()}
    if counts := [counted(count, noun) for noun, count in changed.items() if count is not None]:
        yield "Overall", f"{' and '.join(counts)} with any change at q < {SIGNIFICANT_Q}, moderated F-test"
    yield from check_lines(result.findings, result.cautions)
