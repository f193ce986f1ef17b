"""Figures on public instrument data, whose true ratios nobody knows."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from yardstick.scores import CLOSE

import tppquant

from . import half_spiked
from .shifted_copy import share_close

REFERENCE_HEADER = ("Run", "Peptide", "Light over", "tppquant (95% interval)", "Other program", "Plain trace")
AGREEMENT_HEADER = ("Figure", "`envelope`", "`sum`")
FALSE_HEADER = ("Asked for", "PSMs", "With a ratio", "With a ratio over 0.1")
WEAK_HEADER = ("True heavy/light", "PSMs", "With a ratio", "Within 20%", "Intervals and bounds hold")
_DIGESTS = ("unlabelled-digest-10min/S_1.csv", "unlabelled-digest-10min/S_10.csv")
_ABSENT_LABELS = ("silac", "o18", "silac-k6r6", "n=4.0071", "n=5.0314", "c=8.0142", "n=12.0403")
# The pepXML, and the columns of `expected.tsv` with another program's ratio and with that of the plain traces.
_HEK293 = "unlabelled-hek293-velos"
_ECOLI = "dimethyl-ecoli-qexactive"
_ONE_MIXTURE = ("silac-plus6-orbitrap", "silac-triple-orbitrap", "dimethyl-plus8-qexactive", _ECOLI)
_METHODS = ("envelope", "sum")
_STAND_IN = ("*.pep.xml", "openms_light/partner", "plain_area_light/partner")
_REFERENCES = {
    "silac-plus6-orbitrap": _STAND_IN,
    "silac-triple-orbitrap": _STAND_IN,
    "dimethyl-plus6-rtshift": _STAND_IN,
    "dimethyl-plus8-qexactive": _STAND_IN,
    "dimethyl-triplex-overlap": _STAND_IN,
    _ECOLI: ("*.pep.xml", "openms_whole_run_L/H", "plain_sum_L/H"),
    "n15-chlamydomonas-sciex": ("*.15N.pep.xml", "proteomiqon_area_L/H", "plain_sum_L/H"),
}


def confident_psms(pepxml: Path, **settings: object) -> pd.DataFrame:
    psms = pd.DataFrame(tppquant.quantify(pepxml, settings=tppquant.Settings(**settings)).psms)
    return psms[~(psms.expect >= 0.01) & ~psms.decoy]


def reference_rows(folder: Path) -> Iterator[list[str]]:
    for name, (pattern, other, plain) in _REFERENCES.items():
        psms = confident_psms(next((folder / name).glob(pattern)))
        expected = pd.read_csv(folder / name / "expected.tsv", sep="\t").rename(columns={"standin_peptide": "peptide"})
        expected["partner"] = expected.get("partner", "heavy")
        for _, row in expected.dropna(subset=other).drop_duplicates(["peptide", "partner"]).iterrows():
            psm = psms[(psms.peptide == row.peptide) & (psms.charge == row.charge)].iloc[0]
            prefix = "" if row.partner == "heavy" else "medium_to_light_"
            ratio, low, high = psm[f"{row.partner}_to_light"], psm[f"{prefix}ci_low"], psm[f"{prefix}ci_high"]
            ours = f"{1 / ratio:.3f} ({1 / high:.3f} to {1 / low:.3f})" if ratio > 0 else psm[f"{prefix}status"]
            yield [f"`{name}`", row.peptide, row.partner, ours, f"{row[other]:.3f}", f"{row[plain]:.3f}"]


def agreement_rows(folder: Path) -> Iterator[list[str]]:
    """Charge states are compared without pooling, which would make them agree by construction."""
    yield ["HEK293 asked for SILAC: PSMs with heavy/light over 0.1", *(_false_partners(folder, m) for m in _METHODS)]
    for ratio in (1, 0.1):
        shares = (f"{100 * share_close(folder / _HEK293, ratio, method):.0f}%" for method in _METHODS)
        yield [f"HEK293 with a copy at {ratio} as the heavy form: PSMs within 20%", *shares]
    runs = {
        name: [confident_psms(next((folder / name).glob("*.pep.xml")), method=m, pool_charges=False) for m in _METHODS]
        for name in (*_ONE_MIXTURE, "silac-k8-mouse-blood")
    }
    for name in _ONE_MIXTURE:
        both = runs[name][0].heavy_to_light.notna() & runs[name][1].heavy_to_light.notna()
        yield [f"`{name}`: two peptides of the mixture", *(_apart(psms[both], "run", "peptide") for psms in runs[name])]
    expected = (
        pd.read_csv(folder / _ECOLI / "expected.tsv", sep="\t").groupby("peptide")[_REFERENCES[_ECOLI][1]].first()
    )
    off = (np.log2(psms.groupby("peptide").heavy_to_light.first() * expected).abs().dropna() for psms in runs[_ECOLI])
    yield [f"`{_ECOLI}`: a peptide and OpenMS's ratio from the whole run", *map(_median_of, off)]
    every = [pd.concat(each) for each in zip(*runs.values(), strict=True)]
    yield [
        "Two peptides of one protein",
        *(_apart(psms[psms.run == "BM4351"], "proteins", "peptide") for psms in every),
    ]
    yield ["Two charge states of one peptide", *(_apart(psms, "peptide", "charge") for psms in every)]


def unlabelled_digest(folder: Path, label: str) -> pd.DataFrame:
    """The PSMs of a crowded run in which every heavy partner is false."""
    settings = tppquant.Settings(label=label)
    return pd.concat(pd.DataFrame(tppquant.quantify(folder / name, settings=settings).psms) for name in _DIGESTS)


def false_partner_rows(folder: Path) -> Iterator[list[str]]:
    for label in _ABSENT_LABELS:
        ratios = unlabelled_digest(folder, label).heavy_to_light
        counts = (f"{rows.sum()} ({rows.mean():.1%})" for rows in (ratios > 0, ratios > 0.1))
        yield [f"`{label}`", str(len(ratios)), *counts]


def weak_partner_rows(folder: Path, seeds: Sequence[int]) -> Iterator[list[str]]:
    found, truth = half_spiked.measured([folder / name for name in _DIGESTS], "envelope", seeds)
    for ratio in half_spiked.RATIOS:
        own = found.take(truth == ratio)
        holds = ((own.ci_low <= ratio) & (ratio <= own.ci_high))[own.ci_high > 0]
        shares = own.value > 0, np.abs(np.log2(own.value / ratio)) < CLOSE, holds
        yield [f"{ratio:g}", str(len(own.value)), *(f"{flags.mean():.0%}" for flags in shares)]


def _false_partners(folder: Path, method: str) -> str:
    searches = sorted((folder / _HEK293).glob("*.pep.xml"))
    psms = pd.concat(confident_psms(path, label="silac", method=method) for path in searches).query("sites > 0")
    return f"{((psms.heavy_to_light > 0.1) | (psms.status == 'heavy_only')).sum()} of {len(psms)}"


def _apart(psms: pd.DataFrame, whole: str, part: str) -> str:
    """The median difference between two parts of one whole."""
    log2 = np.log2(psms.groupby([whole, part]).heavy_to_light.median().dropna())
    gaps = [abs(one - other) for _, parts in log2.groupby(level=0) for one, other in combinations(parts, 2)]
    return _median_of(gaps)


def _median_of(gaps: Sequence[float]) -> str:
    return f"{np.median(gaps):.2f} (pairs: {len(gaps)})" if len(gaps) else "no pair"
