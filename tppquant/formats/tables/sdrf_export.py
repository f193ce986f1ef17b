"""A study as an SDRF-Proteomics file, as far as its design and its searches know it. It is also a design again."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from tppquant import __version__
from tppquant.chemistry.modifications import records
from tppquant.formats.find import run_name
from tppquant.formats.tables import sdrf
from tppquant.formats.tables.cells import heading
from tppquant.formats.tables.design import COLUMN_OF, TypedDesign
from tppquant.formats.tables.tsv import write_columns
from tppquant.kinetics.series import Series
from tppquant.labels.label import Label
from tppquant.study.comparison import SearchedModification
from tppquant.study.design import REAGENT_DA, Design, DesignRow, Layout, StudyRun, unique_names
from tppquant.table import text_column

Sdrf = list[tuple[str, list[str]]]  # the columns in order; a name may come again
Cells = dict[str, str]  # of one row, by column

UNKNOWN, NONE = "not available", "not applicable"
ORGANISM, MODIFICATION = "characteristics[organism]", "comment[modification parameters]"
_TOOL = "comment[sdrf annotation tool]"
_CONSTANT = {
    "technology type": "proteomic profiling by mass spectrometry",
    "comment[sdrf version]": "v1.1.0",
    _TOOL: f"NT=tppquant;VV=v{__version__}",
}
_ACQUISITION = "comment[proteomics data acquisition method]"
_DDA, _DIA = "NT=Data-dependent acquisition;AC=PRIDE:0000627", "NT=Data-independent acquisition;AC=PRIDE:0000450"
_PRIDE_LABELS = {
    "SILAC heavy": 325,
    "SILAC light": 326,
    "SILAC medium": 327,
    "ICAT heavy": 541,
    "ICAT light": 542,
    "15N heavy": 884,
    "15N light": 885,
    "13C heavy": 886,
    "13C light": 887,
    "18O heavy": 888,
    "18O light": 889,
    **{name: number for number, name in sdrf.PRIDE_CHANNELS.items() if name.startswith(tuple(REAGENT_DA))},
}
_TERMINI = {"n": "PP=Any N-term", "c": "PP=Any C-term"}


class Known(NamedTuple):
    """What the searches say."""

    label: Label
    modifications: Mapping[Path, Sequence[SearchedModification]]  # by the search
    species: str = ""
    dia_spectra: frozenset[Path] = frozenset()


class _Entry(NamedTuple):
    """One channel of one run."""

    row: DesignRow  # for a channel that the design leaves out, that of the run's sample
    run: StudyRun
    channel: str
    source: str
    replicate: str
    role: str = ""  # only where some channels hold no sample of the design


class _RowsOfRuns:
    """A sample knows only the row of its first fraction."""

    def __init__(self, design: Design) -> None:
        self._by_number = {row.row: row for row in design.rows}
        self._by_run = {(row.file, run_name(row.run).casefold(), row.channel): row for row in design.rows}

    def row(self, run: StudyRun, first_row: int) -> DesignRow:
        first = self._by_number[first_row]
        keys = ((run.search, name, first.channel) for name in (run_name(_data_file(run)).casefold(), ""))
        return next((self._by_run[key] for key in keys if key in self._by_run), first)


def study_sdrf(design: Design, layout: Layout, known: Known, spiked: bool = False) -> Sdrf:
    """A row for each sample in each run, and one for a common reference or the `spiked` standards beside it."""
    channels, entries, stated, runs_of = known.label.channels, [], _RowsOfRuns(design), _runs_by_mixture(layout)
    samples = [sample for sample in layout.samples if sample.row >= 0]
    materials = list(dict.fromkeys((sample.condition, sample.replicate) for sample in samples))
    source_of = dict(zip(materials, unique_names(map("_".join, materials)), strict=True))
    other = {sample.mixture: channels[sample.channel] for sample in layout.samples if sample.row < 0}
    samples.sort(key=lambda sample: sample.row)  # the first condition is what others are tested over
    last_of = {sample.mixture: sample for sample in samples}
    for sample in samples:
        for run in runs_of[sample.mixture]:
            row, source = stated.row(run, sample.row), source_of[sample.condition, sample.replicate]
            entries.append(_Entry(row, run, channels[sample.channel], source, sample.replicate, "sample" * bool(other)))
            if sample.mixture in other and sample is last_of[sample.mixture]:
                source, role = ("standards", sdrf.STANDARDS) if spiked else (layout.reference or "", sdrf.REFERENCE)
                entries.append(_Entry(row, run, other[sample.mixture], source, "", role))
    return _sdrf(design, entries, known)


def series_sdrf(design: Design, series: Series, known: Known, reference: str | None) -> Sdrf:
    """A row for the old and one for the new protein in each run, and one for a `reference`."""
    layout, channels, entries, stated = series.layout, known.label.channels, [], _RowsOfRuns(design)
    first_row = {sample.mixture: sample.row for sample in layout.samples}
    for run, sample in zip(layout.runs, series.sample_of_run.tolist(), strict=True):
        row, names = stated.row(run, first_row[run.mixture]), (series.names[sample], series.replicate[sample])
        for channel, role in ((series.old[sample], sdrf.OLD), (series.new[sample], sdrf.NEW)):
            entries.append(_Entry(row, run, channels[channel], *names, role))
        if reference:
            entries.append(_Entry(row, run, reference, "reference", "", sdrf.REFERENCE))
    return _sdrf(design, entries, known)


def write_sdrf(path: Path, columns: Sdrf) -> None:
    write_columns(path, [(name, text_column(cells)) for name, cells in columns])


def label_term(label: Label, channel: str) -> str:
    """The PRIDE ontology's. A reagent that it lacks is only light, medium or heavy."""
    if not label.sites:
        return "NT=label free sample;AC=MS:1002038"
    site, title = label.sites[0], label.title.upper()
    kind = next((name for name in ("ICAT", *REAGENT_DA) if name in title), "")
    if kind in REAGENT_DA:
        name = f"{kind}{round(site.tags[label.channels.index(channel)].mass_da) - REAGENT_DA[kind]}"
    else:
        kind = kind or label.uniform_atom or ("18O" if label.labelling.exchanged_oxygen else "")
        name = f"{kind or 'SILAC' * _is_silac(label)} {channel}"
    return f"NT={name};AC=PRIDE:{_PRIDE_LABELS[name]:07d}" if name in _PRIDE_LABELS else channel


def _is_silac(label: Label) -> bool:
    """Shifts that the user gave do not say whether they lie in the residues or on a reagent."""
    return label.title.startswith("SILAC") or (bool(label.residues) and set(label.residues) <= set("KRL"))


def _runs_by_mixture(layout: Layout) -> dict[int, list[StudyRun]]:
    runs_of: dict[int, list[StudyRun]] = {}
    for run in layout.runs:
        runs_of.setdefault(run.mixture, []).append(run)
    return runs_of


def _sdrf(design: Design, entries: list[_Entry], known: Known) -> Sdrf:
    typed = design.columns if isinstance(design, TypedDesign) else []
    rows = list(_rows(design, entries, known))
    modifications = [list(map(_modification_term, known.modifications.get(each.run.search, ()))) for each in entries]
    if any(heading(name) == sdrf.DATA_FILE for name, _ in typed):
        return _completed(typed, entries, rows, modifications, known)
    for name, cells in typed:
        if (
            (plain := heading(name))
            and plain not in COLUMN_OF
            and plain not in ("enriched", *rows[0].keys() - {*sdrf.DESCRIBING.values()})
        ):
            usual = (sdrf.DESCRIBING | {"block": sdrf.BLOCK}).get(plain)
            column = usual or (plain if "[" in plain else f"characteristics[{plain}]")
            of_run = column.startswith("comment[") and column != sdrf.BLOCK
            for entry, row in zip(entries, rows, strict=True):
                stated = cells[entry.row.row] if entry.replicate or of_run else row.get(column, NONE)
                row[column] = stated or row.get(column, UNKNOWN)
    return _in_order([(name, [row[name] for row in rows]) for name in rows[0]] + _modification_columns(modifications))


def _rows(design: Design, entries: list[_Entry], known: Known) -> Iterator[Cells]:
    numbers, injections = _replicate_numbers(entries), _injection_numbers(entries)
    named = any(numbers[_material(each)] != each.replicate for each in entries if each.replicate)
    repeated = Counter(_data_file(run).casefold() for run in {each.run for each in entries})
    enriched, timed = any(row.enriched for row in design.rows), design.rows[0].time_hours is not None
    for entry in entries:
        row, run, own = entry.row, entry.run, bool(entry.replicate)
        folder = run.name.rpartition("/")[0] * (repeated[_data_file(run).casefold()] > 1)
        cells = {
            "source name": entry.source,
            **dict.fromkeys(sdrf.DESCRIBING.values(), UNKNOWN),
            ORGANISM: known.species or UNKNOWN,
            sdrf.REPLICATE: numbers[_material(entry)] if own else "pooled",
            sdrf.REPLICATE_NAME: (entry.replicate or NONE) if named else "",
            "characteristics[enrichment process]": _enrichment(row, known, run) if enriched else "",
            "assay name": run.name,
            "comment[label]": label_term(known.label, entry.channel),
            sdrf.ROLE: entry.role,
            "comment[fraction identifier]": str(run.fraction),
            "comment[technical replicate]": str(injections[run.mixture]),
            sdrf.DATA_FILE: f"{folder}/{_data_file(run)}".lstrip("/"),
            sdrf.SEARCH: _search_name(run.search, design.path),
            _ACQUISITION: _DIA if run.spectra in known.dia_spectra else _DDA,
            **_CONSTANT,
            "factor value[condition]": row.condition and (row.condition if own else NONE),
            "factor value[time]": (f"{row.time_hours:.12g} hour" if own else NONE) if timed else "",
        }
        yield {name: cell for name, cell in cells.items() if cell}


def _data_file(run: StudyRun) -> str:
    """The spectrum file as the search names it, which a link may have hidden."""
    stem = run_name(run.spectra.name)
    own = stem.casefold() in run.name.casefold()
    return run.spectra.name if own else run.name.rpartition("/")[2] + run.spectra.name.removeprefix(stem)


def _material(entry: _Entry) -> tuple[Hashable, str]:
    return (entry.row.condition, entry.row.time_hours), entry.replicate


def _replicate_numbers(entries: list[_Entry]) -> dict[tuple[Hashable, str], str]:
    """The format wants whole numbers, so names are counted within their condition."""
    materials = list(dict.fromkeys(_material(each) for each in entries if each.replicate))
    renamed = {group for group, name in materials if not re.fullmatch("[0-9]+", name)}
    count: Counter[Hashable] = Counter()
    numbers = {}
    for group, name in materials:
        count[group] += 1
        numbers[group, name] = str(count[group]) if group in renamed else name
    return numbers


def _injection_numbers(entries: list[_Entry]) -> dict[int, int]:
    """For each mixture, how many times the same samples have been injected, up to it."""
    held: dict[int, set[Hashable]] = {}
    for each in entries:
        held.setdefault(each.run.mixture, set()).add((each.source, each.channel, each.run.enriched))
    count: Counter[Hashable] = Counter()
    numbers = {}
    for mixture in sorted(held):
        count[frozenset(held[mixture])] += 1
        numbers[mixture] = count[frozenset(held[mixture])]
    return numbers


def _enrichment(row: DesignRow, known: Known, run: StudyRun) -> str:
    if not row.enriched:
        return NONE
    searched = {each.name for each in known.modifications.get(run.search, ()) if each.variable}
    only_phospho = searched & {"Phospho", "GG", "HexNAc"} == {"Phospho"}
    return "enrichment of phosphorylated protein" if only_phospho else "enrichment process"


def _search_name(search: Path, design: Path) -> str:
    """From the design's folder. A path that leads out of that is this computer's affair."""
    folder = Path(design).absolute().parent
    inside = search.is_relative_to(folder) or search.is_relative_to(folder := folder.resolve())
    return search.relative_to(folder).as_posix() if inside else search.name


def _modification_term(searched: SearchedModification) -> str:
    name, site, variable = searched
    record = records().get(name)
    place = _TERMINI.get(site) or f"TA={site}" + ";PP=Any N-term" * bool(record and record.first_residue)
    identity = f"NT={name};AC=UNIMOD:{record.accession}" if record else f"NT=unknown modification;MM={name.lstrip('+')}"
    return f"{identity};{place};MT={'Variable' if variable else 'Fixed'}"


def _modification_columns(terms_of_rows: list[list[str]]) -> Sdrf:
    """One for each. A search that declares none, as a table does, may have had any."""
    terms = dict.fromkeys(term for own in terms_of_rows for term in own) or [UNKNOWN]
    return [
        (MODIFICATION, [term if term in own else NONE if own else UNKNOWN for own in terms_of_rows]) for term in terms
    ]


def _completed(
    typed: list[tuple[str, dict[int, str]]], entries: list[_Entry], rows: list[Cells], modifications: list[list[str]],
    known: Known,
) -> Sdrf:  # fmt: skip
    """The user's own SDRF with all its rows and columns, and with the columns that it lacks."""
    columns = [(name, [cell or UNKNOWN for cell in cells.values()]) for name, cells in typed if heading(name)]
    present = {heading(name) for name, _ in columns}
    places = _entries_of_rows(typed, entries)
    added = [name for name in rows[0] if name not in {*present, sdrf.ROLE, sdrf.REPLICATE_NAME}]
    if any(name.startswith("factor value[") for name in present):
        added = [name for name in added if not name.startswith("factor value[")]
    if any(map(sdrf.ENRICHMENT.fullmatch, present)):
        added = [name for name in added if not sdrf.ENRICHMENT.fullmatch(name)]
    for name in added:
        columns.append((name, [_CONSTANT.get(name, UNKNOWN) if at < 0 else rows[at][name] for at in places]))
    if MODIFICATION not in present:
        columns += _modification_columns([[] if at < 0 else modifications[at] for at in places])
    for name, cells in columns:
        if heading(name) == ORGANISM and known.species:
            cells[:] = [known.species if cell == UNKNOWN else cell for cell in cells]
    if _TOOL in present and not any(_CONSTANT[_TOOL] in cells for _, cells in columns):
        columns.append((_TOOL, [_CONSTANT[_TOOL]] * len(places)))
    return _in_order(columns)


def _entries_of_rows(typed: list[tuple[str, dict[int, str]]], entries: list[_Entry]) -> list[int]:
    """For each row of an SDRF; -1 if the study left its run out."""
    files = next(cells for name, cells in typed if heading(name) == sdrf.DATA_FILE)
    of_row = {entry.row.row: at for at, entry in enumerate(entries) if entry.replicate}
    of_file = {files[row]: at for row, at in of_row.items()}
    return [of_row.get(row, of_file.get(file, -1)) for row, file in files.items()]


def _in_order(columns: Sdrf) -> Sdrf:
    """The format's: the sample, then the run, then the factors."""
    kinds = ("source name", "characteristics[", "material type", "assay name", "technology type", "", "factor value[")

    def place(column: tuple[str, list[str]]) -> int:
        return kinds.index(max((kind for kind in kinds if heading(column[0]).startswith(kind)), key=len))

    return sorted(columns, key=place)
