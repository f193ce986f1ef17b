"""The tables of pairs, singlets and components, and the identifications that belong to their rows."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.identifications.filtering import credible
from tppquant.labels.assignment import LabelledPsms
from tppquant.pairs.components.neighbours import NeighbourIndex, Places, connected_groups
from tppquant.pairs.discover import Discovery
from tppquant.pairs.measured_pairs import SINGLET_RANK, MeasuredPairs, kappa, partner_bounds
from tppquant.pairs.search_in_frames import SearchInFrames
from tppquant.pairs.shifts import site_kinds
from tppquant.results.columns import MAIN_PAIR, channel_pairs, ratio_columns, ratio_table
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans
from tppquant.status import Status
from tppquant.table import Table, rows_of, stacked_tables, text_column

_SEARCH_PPM = 50.0  # wider than a usable instrument is miscalibrated
_LINK_PPM = 5.0  # allowed on top of the run's tolerance, for the drift of its calibration


def pairs_table(found: Discovery, pairs: MeasuredPairs) -> Table:
    scans, label = found.scans, found.label
    channels, ions, areas, profiles = label.channels, pairs.precursors, pairs.measurement.areas, found.profiles
    counts, seen = found.shifts.counts[pairs.multiplets.shift], pairs.members >= 0
    kinds = site_kinds(label)
    table = {"mass_group": ions.peptide}
    for index, name in enumerate(channels):
        table[f"{name}_mz"] = _mz(ions.mass_da[:, index], ions.charge, scans)
    table |= {
        "charge": ions.charge,
        "mass_da": ions.mass_da[:, label.reference],
        "sites": counts.sum(axis=1),
        "site_kinds": text_column(
            " ".join(f"{kind.site}:{count}" for kind, count in zip(kinds, row, strict=True) if count)
            for row in counts.tolist()
        ),
        "apex_seconds": pairs.multiplets.seconds,
        "first_seconds": np.where(seen, profiles.first_seconds[pairs.members], np.inf).min(axis=1),
        "last_seconds": np.where(seen, profiles.last_seconds[pairs.members], -np.inf).max(axis=1),
    }
    for top, bottom in channel_pairs(channels):
        table |= ratio_table(areas.ratios(channels.index(top), channels.index(bottom)), (top, bottom))
    table |= {
        "kappa": kappa(table[ratio_columns(MAIN_PAIR)[1]]),
        "rank": pairs.rank,
        "confidence": found.confidence[pairs.rows],
        "q_value": found.q_value[pairs.rows],
        "score": pairs.multiplets.score,
        "signal_to_noise": pairs.signal_to_noise,
        "quality": areas.quality,
        "interference": areas.interference,
    }
    for index, name in enumerate(channels):
        table[f"{name}_area"] = areas.area[:, index]
        table[f"{name}_apex_seconds"] = np.where(seen[:, index], profiles.apex_seconds[pairs.members[:, index]], np.nan)
    return table | _mobility_column(scans, pairs.multiplets.mobility) | _series_columns(scans, len(ions))


def components_table(found: Discovery, pairs: MeasuredPairs) -> Table:
    """In the order of `found.profiles`; `pair` is -1 for a component in none."""
    scans, profiles, ions = found.scans, found.profiles, found.profiles.ions
    places = Places(np.zeros(len(ions)), ions["mass_da"], profiles.apex_seconds)
    sisters = NeighbourIndex(places, found.tolerance_ppm, 0.5 * found.elution.width_seconds).near(places)
    pair, partner = np.full(len(ions), -1), np.full(len(ions), "", object)
    names = dict(zip(found.shifts.channel_places.tolist(), found.label.channels, strict=True))
    for place, members in enumerate(pairs.multiplets.members.T):
        pair[members[members >= 0]] = np.flatnonzero(members >= 0)
        partner[members[members >= 0]] = names.get(place, "half-labelled")
    pair, partner = pair[found.main_conformer], partner[found.main_conformer]
    return (
        {
            "mass_group": connected_groups(len(ions), *sisters),
            "mz": _mz(ions["mass_da"], ions["charge"], scans),
            "charge": ions["charge"],
            "mass_da": ions["mass_da"],
            "apex_seconds": profiles.apex_seconds,
            "first_seconds": profiles.first_seconds,
            "last_seconds": profiles.last_seconds,
            "width_seconds": profiles.width_seconds,
            "area": profiles.area,
            "signal_to_noise": profiles.signal_to_noise,
            "isotopes": ions["clean_isotopes"],
            "evidence": ions["evidence"],
            "charge_margin": ions["charge_margin"],
            "peptide_like": found.peptide_like,
            "pair": pair,
            "partner": partner,
        }
        | _mobility_column(scans, profiles.mobility)
        | _series_columns(scans, len(ions))
    )


def singlets_table(
    found: Discovery, pairs: MeasuredPairs, components: Table, rows: np.ndarray, settings: Settings, threads: int
) -> Table:
    table = rows_of(components, rows)
    del table["pair"], table["partner"]
    table["partner_at_most"] = partner_bounds(found, pairs, rows, settings, threads)
    return table | {"rank": np.full(len(rows), SINGLET_RANK)}


def _mobility_column(scans: Scans, mobility: np.ndarray) -> Table:
    return {"ion_mobility": mobility} if scans.frames else {}


def _series_columns(scans: Scans, rows: int) -> Table:
    polarity = "negative" if scans.polarity < 0 else "positive"
    return {"polarity": np.full(rows, polarity, object), "faims_volts": np.full(rows, scans.faims_volts)}


def _mz(mass_da: np.ndarray, charge: np.ndarray, scans: Scans) -> np.ndarray:
    return mass_da / charge + scans.polarity * PROTON_DA


def joined_tables(parts: list[tuple[Table, Table, Table]]) -> tuple[Table, Table, Table]:
    """The tables of all series, numbered through from 1, without the columns that only restate the usual."""
    pair_count = pair_groups = component_groups = 0
    for pairs, singlets, components in parts:
        components["pair"] = np.where(components["pair"] >= 0, components["pair"] + pair_count + 1, np.nan)
        for table, earlier in (pairs, pair_groups), (singlets, component_groups), (components, component_groups):
            table["mass_group"] = table["mass_group"] + earlier + 1
        pair_count += len(pairs["mass_group"])
        pair_groups = pairs["mass_group"].max(initial=pair_groups)
        component_groups = components["mass_group"].max(initial=component_groups)
    pairs, singlets, components = map(stacked_tables, zip(*parts, strict=True))
    usual = {"faims_volts": np.isnan(components["faims_volts"]), "polarity": components["polarity"] == "positive"}
    for name in (name for name, is_usual in usual.items() if is_usual.all()):
        del pairs[name], singlets[name], components[name]
    pair, singlet = np.arange(pair_count) + 1, np.arange(len(singlets["mz"])) + 1
    return {"pair": pair} | pairs, {"singlet": singlet} | singlets, components


class Identified(NamedTuple):
    """Identified spectra, the best first."""

    mass_da: np.ndarray  # (rows, channels), calculated
    channel: np.ndarray
    seconds: np.ndarray

    @property
    def seen_da(self) -> np.ndarray:
        return self.mass_da[np.arange(len(self.channel)), self.channel]

    def lookup(self, offset_ppm: float, tolerance_ppm: float, reach_seconds: float) -> NeighbourIndex:
        seen = Places(np.zeros(len(self.channel)), self.seen_da * (1 + 1e-6 * offset_ppm), self.seconds)
        return NeighbourIndex(seen, tolerance_ppm, reach_seconds)


def identification_columns(
    found: Discovery, labelled: LabelledPsms, seconds: np.ndarray, mobility: np.ndarray, table: Table,
    mass_da: np.ndarray, members: np.ndarray,
) -> Table:  # fmt: skip
    """For a table whose rows weigh `mass_da` and are the components `members` (rows, channels); a singlet has one.

    `seconds` and `mobility` are the PSMs'. The times are NaN for those of another series.
    """
    # A peptide without a site is kept: finding it in a pair is a disagreement worth a flag.
    good = np.isin(labelled.status, (Status.QUANTIFIED, Status.NO_LABEL_SITE)) & credible(labelled.psms)
    best_first = np.lexsort((np.nan_to_num(labelled.psms.expect), -np.nan_to_num(labelled.psms.probability)))
    rows = best_first[good[best_first] & np.isfinite(seconds[best_first])]
    psms = labelled.take(rows)
    identified = Identified(psms.precursors.mass_da, psms.precursors.channel, seconds[rows])
    # An ion is often picked as it first appears, and a short file may hold only part of its peak.
    margin_seconds = found.elution.width_seconds / 2
    window = table["first_seconds"] - margin_seconds, table["last_seconds"] + margin_seconds
    tolerance_ppm = found.tolerance_ppm + _LINK_PPM
    if found.scans.frames:
        seen = Places(psms.precursors.charge, identified.seen_da, identified.seconds)
        search = SearchInFrames.of(found, seen, mobility[rows])
        mass_da = search.calibrated(mass_da, table["charge"])
        allowed = partial(search.allows, found, members, table["mass_group"])
        linked, conflict = link(identified, mass_da, *window, 0.0, tolerance_ppm, allowed)
    else:
        linked, conflict = link(identified, mass_da, *window, _mass_offset_ppm(identified, found), tolerance_ppm)
    sites = psms.sites
    if found.shifts.uniform:  # atoms, as in the pairs, and not residues
        sites = np.rint(np.ptp(identified.mass_da, axis=1) * found.shifts.counts[0, 0] / found.shifts.da[0, -1])
    texts = {
        "peptide": psms.psms.sequence,
        "modified_peptide": psms.forms,
        "proteins": text_column(map(";".join, psms.psms.proteins)),
        "spectrum": psms.psms.spectrum,
        "identified_as": text_column(psms.label.channels)[identified.channel],
    }
    # A row that is linked to -1 gets the blank at the end.
    columns = {name: np.append(column, "")[linked] for name, column in texts.items()}
    columns["identified_sites"] = np.append(sites, np.nan)[linked]
    return columns | {"sites_disagree": conflict} if mass_da.shape[1] > 1 else columns


def _mass_offset_ppm(identified: Identified, found: Discovery) -> float:
    """Observed minus calculated, from components that lie near an identification."""
    ions = Places(np.zeros(len(found.profiles)), found.profiles.ions["mass_da"], found.profiles.apex_seconds)
    rows, seen = identified.lookup(0.0, _SEARCH_PPM, found.elution.width_seconds).near(ions)
    return float(np.median(ions.mass_da[rows] / identified.seen_da[seen] - 1) * 1e6) if len(rows) else 0.0


def link(
    identified: Identified, mass_da: np.ndarray, first_seconds: np.ndarray, last_seconds: np.ndarray, offset_ppm: float,
    tolerance_ppm: float, allowed: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """For each row of `mass_da` (rows, channels): its identification or -1, and whether the two disagree on the label.

    Any charge state counts. Of several identifications one that agrees is preferred, and then the best.
    `allowed` is given the rows and identifications that match in mass and time, and may rule some out.
    """
    count, channels = mass_da.shape
    middle, half = (first_seconds + last_seconds) / 2, (last_seconds - first_seconds) / 2
    wanted = Places(np.zeros(mass_da.size), mass_da.ravel(), middle.repeat(channels))
    cells, seen = identified.lookup(offset_ppm, tolerance_ppm, half.max(initial=1.0)).near(wanted)
    inside = np.abs(identified.seconds[seen] - middle[cells // channels]) <= half[cells // channels]
    rows, seen = cells[inside] // channels, seen[inside]
    if allowed:
        kept = allowed(rows, seen)
        rows, seen = rows[kept], seen[kept]
    disagree = (np.abs(identified.mass_da[seen] - mass_da[rows]) > 0.5).any(axis=1) & (channels > 1)
    order = np.lexsort((seen, disagree, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]
    linked, conflict = np.full(count, -1), np.zeros(count, bool)
    linked[rows[best]], conflict[rows[best]] = seen[best], disagree[best]
    return linked, conflict
