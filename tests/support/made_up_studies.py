"""Studies made of tables of areas, for everything that comes after the measurement."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from tppquant import StudySettings
from tppquant.ratio.areas import Areas
from tppquant.rollup.grouping import group_proteins
from tppquant.study.changes import find_changes
from tppquant.study.contrasts import choose_contrasts
from tppquant.study.design import Design, DesignRow, lay_out
from tppquant.study.ions import Features, Ions
from tppquant.study.matching import Matched

ABSENT = -np.inf
PROTEINS, PEPTIDES, LOG2_LIMIT = 120, 4, 16
_CHANNELS = {1: ("light",), 2: ("light", "heavy"), 3: ("light", "medium", "heavy")}


def changes(design, change=None, *, names=None, seed=1, log2_sd=0.1, unseen=None, patient_sd=None, **settings):
    """The result, and its proteins by contrast and number, for a design such as "A1+B1 B2+A2" or "A1 A2 B1 B2".

    A sample is a condition's letter and a replicate; R is a reference that the design leaves out. `change` maps a
    condition, a sample or a channel to {proteins: log2}, and `unseen` a mixture's number to the ions that it lacks.
    With a `patient_sd`, the replicates are patients who differ by so much, and are a block.
    """
    rng, mixtures = np.random.default_rng(seed), [mixture.split("+") for mixture in design.split()]
    channels = _CHANNELS[len(mixtures[0])]
    rows = [
        DesignRow(3 * run + channels.index(channel), Path(str(run)), sample[0], sample[1:], channel=channel)
        for run, mixture in enumerate(mixtures)
        for sample, channel in zip(mixture, channels, strict=True)
        if sample != "R"
    ]
    factors = {} if patient_sd is None else {"patient": {row.row: row.replicate for row in rows}}
    table, study = Design(Path("design"), rows, factors=factors), StudySettings(**settings)
    study = replace(study, normalise="proteins") if study.normalise_on else study
    layout = lay_out(table, {row.file: {row.file.name: row.file} for row in rows}, channels, ("heavy", "light"))
    ions = _ions(names or {})
    usual = rng.normal(22, 1, len(ions))
    own = {sample: rng.normal(0, log2_sd, PROTEINS) for mixture in mixtures for sample in mixture}
    for patient in sorted(set(factors.get("patient", {}).values())):
        level = rng.normal(0, patient_sd, PROTEINS)
        own |= {sample: values + level for sample, values in own.items() if sample[1:] == patient}
    parts = []
    for run, mixture in enumerate(mixtures):
        level = np.array([own[sample] + rng.normal(0, 0.3) for sample in mixture])
        for row, sample, channel in zip(level, mixture, channels, strict=True):
            for key in {sample[0], sample, channel}:
                for proteins, log2 in (change or {}).get(key, {}).items():
                    row[np.r_[proteins]] += log2
        response = rng.normal(0, 0.7 if channels[1:] else 0.1, len(ions))
        log2 = (usual + response + np.repeat(level, PEPTIDES, axis=1) + rng.normal(0, 0.05, (len(level), len(ions)))).T
        log2[list((unseen or {}).get(run, []))] = ABSENT
        parts.append(_features(run, log2))
    matched = Matched(Features.joined(parts), {}, {}, np.zeros(len(mixtures)), np.zeros(len(mixtures)), [])
    contrasts, other_peaks = choose_contrasts(table, layout, study.contrasts), matched.features.take(np.arange(0))
    result = find_changes(ions, matched, other_peaks, layout, contrasts, channels, study)
    proteins = pd.DataFrame(result.tables["proteins"])
    return result, proteins.set_index([proteins["contrast"], proteins["protein"].str[-3:].astype(int)]).sort_index()


def _ions(prefixes):
    count = PROTEINS * PEPTIDES
    sequences = [f"P{ion}K" for ion in range(count)]
    names = [f"{prefixes.get(ion // PEPTIDES, '')}p{ion // PEPTIDES:03d}" for ion in range(count)]
    proteins = group_proteins((sequence, (name,), False) for sequence, name in zip(sequences, names, strict=True))
    number = {protein.name: at for at, protein in enumerate(proteins)}
    protein = np.array([number[name] for name in names])
    precursors = SimpleNamespace(peptide=np.arange(count), charge=np.full(count, 2), mass_da=np.full((count, 1), 1e3))
    return Ions(sequences, sequences, np.full(count, np.nan), precursors, protein[:, None].tolist(), protein, proteins)


def _features(run, log2):
    ion = np.flatnonzero((log2 > LOG2_LIMIT).any(axis=1))
    area = np.where(log2 > LOG2_LIMIT, 2**log2, 0)[ion]
    high = np.where(area > 0, 1.07 * area, 2**LOG2_LIMIT)
    areas = replace(Areas.empty(*area.shape, 0), area=area, area_low=area / 1.07, area_high=high)
    yes = np.ones(len(ion), bool)
    return Features(np.full(len(ion), run), ion, areas, ion, 1.0 * yes, yes, yes, np.full(len(ion), np.nan), ~yes)
