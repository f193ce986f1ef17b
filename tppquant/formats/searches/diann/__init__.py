"""DIA-NN's main report, of versions 1.8 to 2, as Parquet or as text.

`sequences` reads its peptides, `masses` weighs their tags with the help of the `log`, `precursors` joins the rows of
one ion, and `proteins` reads what it says of those.
"""

from collections import Counter
from dataclasses import replace
from math import nan
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.find import run_name
from tppquant.formats.mobility import stated_mobility
from tppquant.formats.searches.columns import for_each_distinct
from tppquant.formats.searches.diann.log import Log, read_log
from tppquant.formats.searches.diann.masses import Masses, Part, find_masses, reagent_da
from tppquant.formats.searches.diann.precursors import (
    Forms,
    best_rows,
    check_channels_are_named,
    combined,
    distinct,
    read_forms,
)
from tppquant.formats.searches.diann.proteins import catalogue, named_proteins, reported_groups, starts
from tppquant.formats.searches.diann.sequences import Tagged, site_probabilities
from tppquant.formats.searches.peptides import identifications
from tppquant.formats.tables.large import read_large_columns
from tppquant.formats.tables.reader import Column, Columns, has_header
from tppquant.identifications.table import (
    DeclaredModification,
    Identifications,
    Localisation,
    TaggedSites,
    UnweighedTag,
    declared_channels,
)
from tppquant.table import rows_of, text_column

_OWN_HEADINGS = {"modified.sequence", "stripped.sequence", "precursor.id", "precursor.charge", "protein.group"}
_OWN_HEADINGS |= {"protein.ids", "protein.names"}
_COLUMNS = {
    "run": Column("Run|File.Name", required=True),
    "sequence": Column("Modified.Sequence", required=True),
    "charge": Column("Precursor.Charge", "whole", required=True),
    "retention_minutes": Column("RT", "number", present=True),
    "file": Column("File.Name"),
    "channel": Column("Channel"),
    "mz": Column("Precursor.Mz", "number"),
    "first_minutes": Column("RT.Start", "number"),
    "last_minutes": Column("RT.Stop", "number"),
    "mobility": Column("IM", "score", may_repeat=True),
    "decoy": Column("Decoy", "flag"),
    "run_q": Column("Q.Value", "score"),
    "global_q": Column("Global.Q.Value", "score"),
    "channel_q": Column("Channel.Q.Value", "score"),
    "translated_q": Column("Translated.Q.Value", "score"),
    "quantity": Column("Precursor.Quantity|Ms1.Area", "score"),
    "group": Column("Protein.Group"),
    "others": Column("Protein.Ids"),
    "group_q": Column("Global.PG.Q.Value", "score"),
    "genes": Column("Genes", may_repeat=True),
    "description": Column("First.Protein.Description", may_repeat=True),
    "confidence": Column("PTM.Site.Confidence", "score"),
    "occupancies": Column("Site.Occupancy.Probabilities"),
    "protein_sites": Column("Protein.Sites"),
}
_ONLY_FOR_CHOOSING = {"run", "file", "sequence", "channel", "mz", "quantity", "mobility"}
_ONLY_FOR_CHOOSING |= {name for name in _COLUMNS if name.endswith("_q")}
_SURE_CHANNEL_Q = 0.05
_MOST_CHARGE = 1000


def is_header(header: list[str]) -> bool:
    """Of any of DIA-NN's tables."""
    return len(_OWN_HEADINGS.intersection(header)) > 1


def _is_other_table(header: list[str]) -> bool:
    return is_header(header) and ("product.mz" in header or {"rt", "q.value"}.isdisjoint(header))


def read_diann(path: Path) -> Identifications:
    """A row for each precursor in each run."""
    if has_header(_is_other_table, path):
        raise TppquantError(
            f"{path}: this is one of DIA-NN's matrices, site tables or libraries, which have no peaks' times. "
            "Give its main report, usually report.parquet or report.tsv."
        )
    table, log = read_large_columns(path, is_header, _COLUMNS), read_log(path)
    _check_numbers(table)
    table.values["mobility"] = stated_mobility(table["mobility"]).astype(np.float32)  # as DIA-NN holds it
    found = read_forms(table)
    files, file = _files(table, log)
    check_channels_are_named(table, found, file)
    masses, log = _masses(found, log)
    masses, unweighed = _unweighed(found, masses, log)
    rows, q_value, channel_seconds, mobility = _one_for_each_precursor(table, found, file, masses, log)
    groups, remarks = reported_groups(table)
    if masses.overruled:
        remarks.append(f"{log.name} has other channels than {path.name}. The report was believed.")
    psms = _identifications(_only(table, rows), found._replace(form=found.form[rows]), files, file[rows], masses)
    return replace(
        psms,
        searches=tuple(search._replace(at_apex=True) for search in psms.searches),
        position=rows,
        q_value=q_value,
        channel_seconds=channel_seconds,
        ion_mobility=mobility.astype(float),
        protein_groups=groups,
        channel_shifts_da=tuple(masses.channels.values()),
        channel_names=tuple(masses.channels),
        unweighed=unweighed,
        tagged=_tagged_sites(found, masses)[found.form[rows]] if unweighed else psms.tagged,
        notes=(*psms.notes, *remarks),
    )


def _only(table: Columns, rows: np.ndarray) -> Columns:
    """It takes the columns away from the table, one at a time, so that a large one is never held twice."""
    values = {name: table.values.pop(name)[rows] for name in _COLUMNS if name not in _ONLY_FOR_CHOOSING}
    table.values.clear()
    return replace(table, values=values, rows=table.rows[rows])


def _check_numbers(table: Columns) -> None:
    """A q-value is an estimate, and DIA-NN's can lie above 1."""
    for name in ("run_q", "global_q", "channel_q", "group_q", "confidence"):
        if (wrong := table[name] < 0).any():
            raise table.error(int(wrong.argmax()), f"`{_COLUMNS[name].names}` is {table[name][wrong][0]:g}, under 0")
    if (wrong := (table["charge"] < 1) | (table["charge"] > _MOST_CHARGE)).any():
        raise table.error(int(wrong.argmax()), f"`Precursor.Charge` is {table['charge'][wrong][0]:g}, which no ion has")


def _masses(found: Forms, log: Log) -> tuple[Masses, Log]:
    """With the log, or what is left of one that is of another search: its decoy channel may be a real one here."""
    masses = find_masses([form for form in found.forms if not log.is_decoy_channel(form.channel)], found.tag, log)
    if masses.overruled and log.decoy_channel:
        return _masses(found, replace(log, decoy_channel=""))
    return masses, log


def _unweighed(found: Forms, masses: Masses, log: Log) -> tuple[Masses, UnweighedTag | None]:
    """If nothing tells what a channel weighs, the tag weighs nothing in any, until the user's label does tell."""
    forms = [form for form in found.forms if form.channel and not log.is_decoy_channel(form.channel)]
    known = masses.channels
    if all(form.channel in known or masses.tag not in dict(form.peptide.tags).values() for form in forms):
        return masses, None
    parts = {part for form in forms for part in masses.pattern(form.peptide, form.channel) if part.channel}
    da = {part: da for part, da in masses.da.items() if not part.channel} | dict.fromkeys(parts, 0.0)
    return replace(masses, da=da, channels_have_own_mz=False, overruled=False), UnweighedTag(
        masses.tag,
        "".join(sorted({part.site for part in parts})),
        reagent_da(masses.tag, log),
        f"neither its `Precursor.Mz` nor a {log.name} beside it tells",
        "put DIA-NN's log there, or a text file of that name with the search's --fixed-mod and --channels",
    )


def _files(table: Columns, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum files, with their folders where the report or its log has them, and each row's place among them."""
    runs: list[str]
    paths: list[str]
    (runs, run), (paths, path) = distinct(table["run"]), distinct(table["file"])
    first, pair = combined(run, path)
    stated = [(runs[run[row]], paths[path[row]]) for row in first.tolist()]
    # Other programs add a File.Name of their own to a report.
    files, file = distinct(
        [path if run_name(path) == run_name(run) else log.files.get(run_name(run)) or run for run, path in stated]
    )
    return text_column(files), file[pair]


def _as_written(values: np.ndarray, digits: int) -> np.ndarray:
    """Parquet holds 32-bit numbers, and text their decimals. Both give the same here, to so many significant digits."""
    values = values.clip(-1e30, 1e30).astype(np.float32).astype(float)
    scale = 10 ** (digits - 1 - np.floor(np.log10(np.fmax(np.abs(values), 1e-16))))
    return np.round(values * scale) / scale


def _one_for_each_precursor(
    table: Columns, found: Forms, file: np.ndarray, masses: Masses, log: Log
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Their rows, q-values, `channel_seconds` and mobilities.

    A precursor must be sure in its run and in the whole experiment.
    """
    rank_of = {name: rank for rank, name in enumerate(masses.channels)}
    rank = np.array(
        [-1 if log.is_decoy_channel(form.channel) else rank_of.get(form.channel, 0) for form in found.forms]
    )
    rows = np.flatnonzero(rank[found.form] >= 0)
    if not len(rows):
        raise TppquantError(f"{table.path}: all its rows are of the decoy channel, so there is nothing to quantify")
    form = found.form[rows]
    precursor = combined(file[rows], found.peptide[form], table["charge"][rows].astype(int), table["decoy"][rows])[1]
    q_value = _as_written(np.fmax(table["run_q"][rows], table["global_q"][rows]).clip(max=1), 6)
    least = np.full(precursor.max() + 1, nan)
    np.fmin.at(least, precursor, q_value)
    best = best_rows(table, rows, precursor, q_value, rank[form])
    place = np.argsort(precursor[best])[precursor]  # among the best rows
    # A channel that was put outside the best one's peak is some other ion.
    own, first, last = (table[f"{name}_minutes"] for name in ("retention", "first", "last"))
    sure = ~(own[rows] < first[rows[best]][place]) & ~(own[rows] > last[rows[best]][place])
    doubted = np.fmax(q_value, table["channel_q"][rows]) > _SURE_CHANNEL_Q
    sure &= (~doubted | doubted[best][place]) & bool(rank_of)  # if none is sure, all are as good
    seconds = np.full((len(best), len(rank_of)), nan)
    seconds[place[sure], rank[form][sure]] = _as_written(own[rows[sure]], 7) * 60
    mobility = table["mobility"][rows[best]]
    sure &= np.isnan(mobility)[place] & (table["mobility"] > 0)[rows]  # these stand in for a best channel without one
    mobility[place[sure]] = table["mobility"][rows[sure]]
    return rows[best], least[precursor[best]], seconds, mobility


def _identifications(
    table: Columns, found: Forms, files: np.ndarray, file: np.ndarray, masses: Masses
) -> Identifications:
    """Most rows recur in every run but for their times and scores, so the rest is worked out once for each kind."""
    used, form = np.unique(found.form, return_inverse=True)
    forms, charge = [found.forms[at] for at in used.tolist()], table["charge"].astype(int)
    weighed = np.fromiter((masses.peptide(each.peptide, each.channel) for each in forms), object, len(forms))
    # Every file needs a row of its own, and so does each unreadable peptide, since a note counts them.
    alone = np.array([bool(each.unreadable) for each in weighed])[form]
    alone[(of_files := np.unique(file, return_index=True))[1]] = True
    first, kind = combined(
        form, charge, distinct(table["group"])[1], distinct(table["others"])[1], np.cumsum(alone) * alone
    )
    kinds, own = replace(table, values=rows_of(table.values, first)), form[first]
    tagged, proteins = np.fromiter((each.peptide for each in forms), object, len(forms)), named_proteins(kinds)
    # Where the report's own mass is another than that of the tags, the peptide is not what it was taken for.
    mass_da, stated_da = (np.array([each.mass_da for each in peptides]) for peptides in (weighed, forms))
    mass_da = np.where((np.abs(stated_da - mass_da) > 0.5) & masses.channels_have_own_mz, stated_da, mass_da)
    psms = identifications(
        table.path,
        files[file[first]],
        weighed[own],
        table.notes,
        _declared(found.peptides, masses),
        spectrum=[f" {each.text}{z}" for each, z in zip(tagged[own], charge[first].tolist(), strict=True)],
        charge=charge[first],
        calculated_mass_da=mass_da[own],
        proteins=proteins,
        decoy=kinds["decoy"],
        starts=starts(kinds, tagged[own], proteins, masses.tag),
    )
    psms, localisation = replace(psms, catalogue=catalogue(kinds)), _localisations(table, tagged, form, masses)
    times = {
        f"{name}_seconds": _as_written(table[f"{name}_minutes"], 7) * 60 for name in ("retention", "first", "last")
    }
    table.values.clear()
    search = np.zeros(len(files), np.int64)
    search[of_files[0]] = psms.search[kind[of_files[1]]]
    psms = psms.take(kind)
    names = text_column(map(run_name, files))[file] + psms.spectrum
    return replace(psms, search=search[file], spectrum=names, localisation=localisation, **times)


def _declared(peptides: list[Tagged], masses: Masses) -> list[DeclaredModification]:
    """As a pepXML would: the lightest channel and what every such site has are static, the other channels on top."""
    declared = declared_channels(list(masses.channels.values()))
    counts = Counter((each.site(position), name) for each in peptides for position, name in each.tags)
    sites = "".join(f"n{each.sequence}" for each in peptides if not each.unreadable)
    for (site, name), count in sorted(counts.items()):
        if name != masses.tag and (da := masses.da.get(Part(name))) and count == sites.count(site):
            declared.append(DeclaredModification(site, da, variable=False))
    return declared


def _tagged_sites(found: Forms, masses: Masses) -> np.ndarray:
    def of_form(peptide: Tagged, channel: str) -> TaggedSites:
        return tuple((position, channel) for position, name in peptide.tags if name == masses.tag and channel)

    return np.fromiter((of_form(form.peptide, form.channel) for form in found.forms), object, len(found.forms))


def _localisations(table: Columns, peptides: np.ndarray, peptide: np.ndarray, masses: Masses) -> np.ndarray:
    """Of the sites that DIA-NN chose. Version 1 has only that of the least sure, and 0 if it did not score sites."""

    def of_row(row: tuple[int, str, float]) -> Localisation:
        at, text, confidence = row
        probability = dict(site_probabilities(text)) if "{" in text else {}
        scored = (tag for tag in peptides[at].tags if tag[0] in probability and tag[1] != masses.tag)
        found = tuple((masses.da.get(Part(name), nan), position, probability[position]) for position, name in scored)
        return found or (((nan, -1, confidence),) if confidence >= 0 else ())

    modified = np.array([any(name != masses.tag for _, name in each.tags) for each in peptides])
    rows = np.flatnonzero(modified[peptide])
    confidence = np.nan_to_num(_as_written(table["confidence"][rows], 6).clip(max=1), nan=-1)
    confidence[:] = confidence if (confidence > 0).any() else -1
    found = np.empty(len(peptide), object)
    found.fill(())
    keys = zip(peptide[rows].tolist(), table["occupancies"][rows], confidence.tolist(), strict=True)
    found[rows] = for_each_distinct(of_row, keys)
    return found
