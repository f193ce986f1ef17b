"""Figures on public instrument data, whose true ratios nobody knows."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import tppquant

REFERENCE_HEADER = ("Run", "Peptide", "Light over", "tppquant (95% interval)", "Other program", "Plain trace")
AGREEMENT_HEADER = ("Figure", "`envelope`", "`sum`")
# The pepXML, and the columns of `expected.tsv` with another program's ratio and with that of the plain traces.
_STAND_IN = ("*.pep.xml", "openms_light/partner", "plain_area_light/partner")
_REFERENCES = {
    "silac-plus6-orbitrap": _STAND_IN,
    "silac-triple-orbitrap": _STAND_IN,
    "dimethyl-plus6-rtshift": _STAND_IN,
    "dimethyl-plus8-qexactive": _STAND_IN,
    "dimethyl-triplex-overlap": _STAND_IN,
    "dimethyl-ecoli-qexactive": ("*.pep.xml", "openms_whole_run_L/H", "plain_sum_L/H"),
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
    figures: dict[str, list[str]] = {}
    for method in ("envelope", "sum"):
        unlabelled = pd.concat(
            confident_psms(path, label="silac", method=method)
            for path in sorted((folder / "unlabelled-hek293-velos").glob("*.pep.xml"))
        )
        unlabelled = unlabelled[unlabelled.sites > 0]
        false = (unlabelled.heavy_to_light > 0.1) | (unlabelled.status == "heavy_only")
        ecoli, mouse = (
            confident_psms(next((folder / name).glob("*.pep.xml")), method=method, pool_charges=False)
            for name in ("dimethyl-ecoli-qexactive", "silac-k8-mouse-blood")
        )
        log2 = np.log2(ecoli.groupby("peptide").heavy_to_light.median().dropna())
        found = {
            "HEK293 asked for SILAC: PSMs with heavy/light over 0.1": f"{false.sum()} of {len(false)}",
            "E. coli, one mixture: median distance of a peptide from the median, log2": (
                f"{(log2 - log2.median()).abs().median():.2f} ({len(log2)} peptides)"
            ),
            "E. coli: peptides of one protein, log2 apart": _apart(ecoli, "proteins", "peptide"),
            "E. coli and mouse: charge states of one peptide, log2 apart": _apart(
                pd.concat([ecoli, mouse]), "peptide", "charge"
            ),
        }
        for name, figure in found.items():
            figures.setdefault(name, []).append(figure)
    return ([name, *both] for name, both in figures.items())


def _apart(psms: pd.DataFrame, whole: str, part: str) -> str:
    """The median difference between two parts of one whole."""
    log2 = np.log2(psms.groupby([whole, part]).heavy_to_light.median().dropna())
    gaps = [abs(one - other) for _, parts in log2.groupby(level=0) for one, other in combinations(parts, 2)]
    return f"{np.median(gaps):.2f} (pairs: {len(gaps)})" if gaps else "no pair"
