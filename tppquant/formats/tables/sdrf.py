"""An SDRF-Proteomics file's rows, put in the terms of our own design table."""

import re
from collections import defaultdict

from tppquant.errors import TppquantError
from tppquant.formats.tables.cells import MISSING, heading, plain_counter, unprotect
from tppquant.formats.tables.reader import Columns
from tppquant.wording import counted, first_few

DATA_FILE = "comment[data file]"
UNSTATED = MISSING - {"none"} | {"not available", "not applicable"}
ENRICHMENT = re.compile(r"(characteristics|comment)\[enrichment process\]")
REPLICATE = "characteristics[biological replicate]"
# The columns of our own table that only say what an SDRF must have and no search tells us.
DESCRIBING = {
    "organism": "characteristics[organism]",
    "organism part": "characteristics[organism part]",
    "instrument": "comment[instrument]",
    "enzyme": "comment[cleavage agent details]",
}
# Our own columns, for what the format has no place for.
SEARCH, ROLE, BLOCK = "comment[search file]", "comment[channel role]", "comment[statistical block]"
REPLICATE_NAME = "characteristics[replicate name]"  # where the number stands for one such as P1
REFERENCE, STANDARDS, OLD, NEW = "common reference", "spiked standards", "old protein", "new protein"  # roles

_NAMES = {
    "file": DATA_FILE,
    "source": "source name",
    "search": SEARCH,
    "role": ROLE,
    "replicate": REPLICATE,
    "replicate_name": REPLICATE_NAME,
    "fraction": "comment[fraction identifier]",
    "channel": "comment[label]",
    "technical_replicate": "comment[technical replicate]",
}
# These are often listed as factors, but a label swap, a replicate or a fraction must not split a condition.
_LABEL_FACTOR = re.compile(r"factor value\[ ?(comment\[)?(\w+ )?(label|label?ling|channel) ?\]+")
_LAYOUT_FACTOR = re.compile(r"factor value\[(\w+\[)?((biological |technical )?replicate|fraction identifier)\]+")
_COLUMN_OF_FACTOR = {"technical": "technical_replicate", "fraction": "fraction", "replicate": "replicate"}
ISOBARIC = re.compile(r"(?i)tmt|itraq")
# The PRIDE ontology's channels, for a cell that has only the accession.
PRIDE_CHANNELS = {
    **dict.fromkeys((326, 345, 542, 611, 612, 613, 614, 885, 887, 889), "light"),
    **dict.fromkeys((327, 618, 619, 880, 881), "medium"),
    **dict.fromkeys((325, 346, 541, 615, 616, 617, 879, 884, 886, 888), "heavy"),
    **dict(enumerate(("ICPL0", "ICPL4", "ICPL6", "ICPL10"), 348)),
    **dict(enumerate((*(f"DIMETHYL{da}" for da in (0, 2, 4, 6, 8)), "MTRAQ0", "MTRAQ4", "MTRAQ8"), 848)),
    434: "label free sample",
}
_TIME = re.compile(r"(factor value|characteristics)\[(\w+\[)?(\w+ )*time( ?point)?\]+")
_NO_CONDITIONS = (_TIME, _LABEL_FACTOR, _LAYOUT_FACTOR)  # of a time series
_HOURS = {"s": 1 / 3600, "m": 1 / 60, "d": 24, "w": 168}
_SHOWN = 3

Records = dict[int, dict[str, str]]  # the cells of each row, by its number and our names for the columns
_Terms = dict[int, str]  # a column, by row


def is_label_free(text: str) -> bool:
    return bool(re.search(r"label.?free|^unlabell?ed|^none$", text.casefold()))


def fraction_number(text: str) -> int | None:
    """Of such as 3, F03 or fraction 3."""
    match = re.fullmatch(r"(?:f[a-z]*[ _.-]*)?([0-9]{1,6})", plain_counter(text).casefold())
    return int(match[1]) if match else None


def read_sdrf(table: Columns) -> tuple[Records, list[str]]:
    """With notes on whatever is not taken as it stands."""
    columns, records = _read(table)
    notes = [*_settle_unlabelled(records), *_number_fractions(records)]
    factors = [(name, terms) for name, terms in columns if name.startswith("factor value[")]
    conditions, causes = _conditions(table, records, _joined_factors(factors, list(records)))
    for row, record in records.items():
        record["condition"] = conditions[row]
    notes += causes or _doubtful_conditions(records)
    return records, [f"{table.path.name}: {note}" for note in notes]


def read_series_sdrf(table: Columns) -> tuple[Records, list[str]]:
    """One record for each run. It has a channel only if the SDRF says which one is the new protein."""
    columns, every = _read(table)
    times = sorted((column for column in columns if _TIME.fullmatch(column[0])), key=lambda each: each[0], reverse=True)
    if not times:
        raise TppquantError(f"{table.path}: a time series needs a column `factor value[time]`, with such as 8 hour")
    records = {}
    for rows in _runs(every):
        new = [row for row in rows if every[row]["role"].casefold() == NEW]
        timed = new or [row for row in rows if _is_stated(times[0][1][row])] or rows
        if len({times[0][1][row].casefold() for row in timed}) > 1:
            raise TppquantError(f"{table.path}: row {timed[0]}: its run has several times, but a series needs one")
        channel = every[timed[0]]["channel"] * bool(new)
        records[timed[0]] = every[timed[0]] | {"channel": channel, "time_hours": _in_hours(times[0][1][timed[0]])}
    factors = [
        (name, terms)
        for name, terms in columns
        if name.startswith("factor value[") and not any(each.fullmatch(name) for each in _NO_CONDITIONS)
    ]
    for row, condition in _joined_factors(factors, list(records)).items():
        records[row]["condition"] = condition
    return records, [f"{table.path.name}: {note}" for note in _number_fractions(records)]


def _read(table: Columns) -> tuple[list[tuple[str, _Terms]], Records]:
    """All columns, and the records of the samples: a reference or the standards are none, as in our own table."""
    rows = table.rows.tolist()
    columns = [(heading(name), dict(zip(rows, map(term_of, cells), strict=True))) for name, cells in table.further]
    _refuse_isobaric(table, [terms for name, terms in columns if name == _NAMES["channel"]])
    records: Records = {row: dict.fromkeys(_NAMES, "") for row in rows}
    for name, terms in sorted(columns, key=lambda column: column[0].startswith("factor value[")):
        # A column may be repeated, or be there only as a factor.
        if column := _column_of(name):
            for row, record in records.items():
                if not record[column] or (_is_stated(terms[row]) and not _is_stated(record[column])):
                    record[column] = terms[row]
    for record in records.values():
        if _is_stated(record["replicate_name"]):
            record["replicate"] = record["replicate_name"]
    if not (
        samples := {row: own for row, own in records.items() if own["role"].casefold() not in (REFERENCE, STANDARDS)}
    ):
        raise TppquantError(f"{table.path}: by `{ROLE}`, no row is a sample")
    return columns, samples


def _in_hours(time: str) -> str:
    """Anything but a number of seconds, minutes, days or weeks stays as it is."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|sec|second|min|minute|d|day|week)s?", time.casefold())
    return repr(float(match[1]) * _HOURS[match[2][0]]) if match else time


def sdrf_covariates(table: Columns) -> set[str]:
    """The headings of the columns that may name patients or batches."""
    names = (heading(name) for name, _ in table.further)
    return {
        name for name in names if re.search("individual|patient|donor|subject|batch", name) and "factor" not in name
    }


def term_of(cell: str) -> str:
    """The name in `NT=name;AC=accession`, or the cell as it is."""
    if match := re.search(r"(?i)(?:^|;)\s*NT\s*=([^;]*)", cell):
        return match[1].strip()
    match = re.fullmatch(r"(?i)(?:AC\s*=\s*)?PRIDE[:_](\d{7});?", cell)
    return PRIDE_CHANNELS.get(int(match[1]), cell) if match else unprotect(cell)


def _is_stated(term: str) -> bool:
    return term.casefold() not in UNSTATED


def _column_of(name: str) -> str | None:
    if _LAYOUT_FACTOR.fullmatch(name):
        return next(column for word, column in _COLUMN_OF_FACTOR.items() if word in name)
    return next((column for column, own in _NAMES.items() if own == name), None)


def _refuse_isobaric(table: Columns, labels: list[_Terms]) -> None:
    for terms in labels:
        for row, term in terms.items():
            if ISOBARIC.match(term):
                cause = f"{term} is an isobaric tag, whose samples MS1 spectra cannot tell apart"
                raise TppquantError(f"{table.path}: row {row}: {cause}")


def _runs(records: Records) -> list[list[int]]:
    """The rows of each data file."""
    rows_of = defaultdict(list)
    for row, record in records.items():
        rows_of[record["file"].casefold()].append(row)
    return list(rows_of.values())


def _settle_unlabelled(records: Records) -> list[str]:
    """In a labelled study, a sample without a label is the light one of its run. A label-free run has no ratios."""
    bare = {row for row, record in records.items() if is_label_free(record["channel"])}
    if not any(_is_stated(record["channel"]) for row, record in records.items() if row not in bare):
        return []
    left_out = []
    for rows in _runs(records):
        if all(row in bare and "free" in records[row]["channel"].casefold() for row in rows):
            left_out.append(records[rows[0]]["file"])
            for row in rows:
                del records[row]
    for row in bare & records.keys():
        records[row]["channel"] = "light"
    said = f"left out {counted(len(left_out), 'label-free run')} of a labelled study: {first_few(left_out, _SHOWN)}."
    return [said] * bool(left_out)


def _number_fractions(records: Records) -> list[str]:
    """Those that have names, such as membrane, have no order. So none is made the neighbour of another."""
    stated = {record["fraction"].casefold(): None for record in records.values() if _is_stated(record["fraction"])}
    last = max(fraction_number(text) or 1 for text in ("1", *stated))
    # A slip among numbers, such as 1.5, stays a mistake.
    named = [text for text in stated if fraction_number(text) is None and any(map(str.isalpha, text))]
    number_of = {name: str(last + 2 * place) for place, name in enumerate(named, 1)}
    for record in records.values():
        record["fraction"] = number_of.get(record["fraction"].casefold(), record["fraction"])
    listed = first_few([f"{name} is {number}" for name, number in number_of.items()], _SHOWN)
    return [f"the fractions with names were given numbers: {listed}."] * bool(named)


def _joined_factors(factors: list[tuple[str, _Terms]], rows: list[int]) -> _Terms:
    """Each row's factor values that vary. Empty if no factor says anything about the samples."""
    factors = [
        (name, terms)
        for name, terms in factors
        if not _LAYOUT_FACTOR.fullmatch(name) and any(_is_stated(terms[row]) for row in rows)
    ] or [(name, terms) for name, terms in factors if _varies(terms, rows)]
    varying = [(name, terms) for name, terms in factors if _varies(terms, rows)] or factors[:1]
    varying = [(name, terms) for name, terms in varying if not _LABEL_FACTOR.fullmatch(name)] or varying
    values = {row: [terms[row] for _, terms in varying] for row in rows if varying}
    return {row: " ".join(own) if all(own) else "" for row, own in values.items()}


def _varies(terms: _Terms, rows: list[int]) -> bool:
    return len({terms[row].casefold() for row in rows}) > 1


def _conditions(table: Columns, records: Records, factors: _Terms) -> tuple[_Terms, list[str]]:
    """The factor values, if anything can be compared by them. Or else what stands in for them, with notes."""
    runs = _runs(records)
    alone = any(len(rows) == 1 for rows in runs)
    if factors and (alone or not all(factors.values()) or any(_varies(factors, rows) for rows in runs)):
        return factors, []
    sources = {row: record["source"] for row, record in records.items()}
    cause = "no factor value tells the channels of a run apart" if factors else "it states no `factor value[...]`"
    if factors and not (all(sources.values()) and any(_varies(sources, rows) for rows in runs)):
        names, taken = factors, "the factor values"
    elif any(sources.values()):
        names, taken = sources, "the samples' names, from `source name`"
    else:
        cause = "the SDRF has no `factor value[...]` column to give the conditions, and no `source name`"
        raise TppquantError(f"{table.path}: {cause}")
    if mixed := {names[row].casefold() for rows in runs if len(rows) > 1 and not _varies(names, rows) for row in rows}:
        taken += ", with the label where a run's channels have one name"
        names = {
            row: f"{name} {records[row]['channel']}" if name and name.casefold() in mixed else name
            for row, name in names.items()
        }
    advice = "To group samples as replicates, give each its condition in a `factor value[...]` column."
    return names, [f"{cause}, so the conditions are {taken}. {advice}"]


def _doubtful_conditions(records: Records) -> list[str]:
    """Factor values that put samples into one condition, although they may not belong there."""
    conditions = {row: record["condition"].casefold() for row, record in records.items()}
    notes = []
    for rows in _runs(records):
        first: dict[str, int] = {}
        if twins := [(first[conditions[row]], row) for row in rows if first.setdefault(conditions[row], row) != row]:
            notes.append(
                f"rows {twins[0][0]} and {twins[0][1]} are channels of one run with the same factor values, so they "
                "are taken as one condition. If one is a standard, give it a factor value of its own."
            )
            break
    if unknown := [row for row, name in conditions.items() if name == "not available"]:
        notes.append(f"'not available', as in row {unknown[0]}, is taken as a condition like any other.")
    return notes
