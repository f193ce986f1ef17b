"""The tables of pairs, singlets and components."""

import math

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.labels.label import Label
from tppquant.labels.unidentified import site_kinds
from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.discover import Discovery
from tppquant.pairs.measured_pairs import MeasuredPairs
from tppquant.pairs.ranking import SINGLET_RANK, connected_groups, kappa
from tppquant.results.columns import channel_pairs, ratio_table
from tppquant.spectra.scans import Scans
from tppquant.table import Table, text_column


def pairs_table(scans: Scans, found: Discovery, pairs: MeasuredPairs, label: Label) -> Table:
    channels, ions, areas, profiles = label.channels, pairs.precursors, pairs.measurement.areas, found.profiles
    counts, seen = found.shifts.counts[pairs.multiplets.shift], pairs.members >= 0
    kinds = site_kinds(label)
    table = {"pair": np.arange(len(ions)), "mass_group": ions.peptide}
    for index, name in enumerate(channels):
        table[f"{name}_mz"] = _mz(ions.mass_da[:, index], ions.charge, scans)
    table |= {
        "charge": ions.charge,
        "mass_da": ions.mass_da[:, channels.index("light")],
        "sites": counts.sum(axis=1),
        "site_kinds": text_column(
            " ".join(f"{kind.sites}:{count}" for kind, count in zip(kinds, row, strict=True) if count)
            for row in counts.tolist()
        ),
        "apex_seconds": pairs.multiplets.seconds,
        "first_seconds": np.where(seen, profiles.first_seconds[pairs.members], np.inf).min(axis=1),
        "last_seconds": np.where(seen, profiles.last_seconds[pairs.members], -np.inf).max(axis=1),
    }
    for top, bottom in channel_pairs(channels):
        table |= ratio_table(areas.ratios(channels.index(top), channels.index(bottom)), (top, bottom))
    table |= {
        "kappa": kappa(table["heavy_to_light"]),
        "rank": pairs.rank,
        "confidence": pairs.confidence,
        "q_value": pairs.q_value,
        "score": pairs.multiplets.score,
        "signal_to_noise": pairs.signal_to_noise,
        "quality": areas.quality,
        "interference": areas.interference,
    }
    for index, name in enumerate(channels):
        table[f"{name}_area"] = areas.area[:, index]
        table[f"{name}_apex_seconds"] = np.where(seen[:, index], profiles.apex_seconds[pairs.members[:, index]], np.nan)
    return table | _series_columns(scans, len(ions))


def components_table(scans: Scans, found: Discovery, pairs: MeasuredPairs, label: Label) -> Table:
    """In the order of `found.profiles`; `pair` is -1 for a component in none."""
    profiles, ions = found.profiles, found.profiles.ions
    places = Places(np.zeros(len(ions)), ions["mass_da"], profiles.apex_seconds)
    sisters = NeighbourIndex(places, found.tolerance_ppm, 0.5 * found.elution.width_seconds).near(places)
    pair, partner = np.full(len(ions), -1), np.full(len(ions), "", object)
    names = dict(zip(found.shifts.channel_places.tolist(), label.channels, strict=True))
    for place, members in enumerate(pairs.multiplets.members.T):
        pair[members[members >= 0]] = np.flatnonzero(members >= 0)
        partner[members[members >= 0]] = names.get(place, "half-labelled")
    return {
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
    } | _series_columns(scans, len(ions))


def singlets_table(components: Table, rows: np.ndarray, partner_at_most: np.ndarray) -> Table:
    kept = {name: column[rows] for name, column in components.items() if name not in ("pair", "partner")}
    return (
        {"singlet": np.arange(len(rows))}
        | kept
        | {"partner_at_most": partner_at_most, "rank": np.full(len(rows), SINGLET_RANK)}
    )


def _mz(mass_da: np.ndarray, charge: np.ndarray, scans: Scans) -> np.ndarray:
    return mass_da / charge + scans.polarity * PROTON_DA


def _series_columns(scans: Scans, rows: int) -> Table:
    columns = {"polarity": np.full(rows, "negative" if scans.polarity < 0 else "positive", object)}
    return columns | {"faims_volts": np.full(rows, scans.faims_volts)}


def joined_tables(parts: list[tuple[Table, Table, Table]]) -> tuple[Table, Table, Table]:
    """The tables of all series, numbered through from 1, without the columns that only restate the usual."""
    pair_count = singlet_count = pair_groups = component_groups = 0
    for pairs, singlets, components in parts:
        pairs["pair"] = pairs["pair"] + pair_count + 1
        components["pair"] = np.where(components["pair"] >= 0, components["pair"] + pair_count + 1, math.nan)
        singlets["singlet"] = singlets["singlet"] + singlet_count + 1
        pairs["mass_group"] = pairs["mass_group"] + pair_groups + 1
        for table in (singlets, components):
            table["mass_group"] = table["mass_group"] + component_groups + 1
        pair_count, singlet_count = pair_count + len(pairs["pair"]), singlet_count + len(singlets["singlet"])
        pair_groups = pairs["mass_group"].max(initial=pair_groups)
        component_groups = components["mass_group"].max(initial=component_groups)
    pairs, singlets, components = (
        {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        for tables in zip(*parts, strict=True)
    )
    usual = {"faims_volts": np.isnan(components["faims_volts"]), "polarity": components["polarity"] == "positive"}
    for name in (name for name, is_usual in usual.items() if is_usual.all()):
        del pairs[name], singlets[name], components[name]
    return pairs, singlets, components
