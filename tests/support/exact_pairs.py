"""Noise-free scans of one labelled peptide. Envelopes are plain products of pyteomics' isotope abundances."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from pyteomics import mass

from tests.support.declared import psm, table_of
from tppquant.chemistry.compositions import ATOMS
from tppquant.extract.clusters import Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.assignment import assign
from tppquant.labels.catalogue import named_label
from tppquant.ratio.methods import extent_for, fit_function
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans

SMALL, LARGE = "ELVISLIVER", "HQPQEFPTYVEPTNDEICEAFAGLLDWR"  # 1.2 and 3.3 kDa
SIGMA_SECONDS, APEX_SECONDS, HEIGHT = 5.0, 60.0, 1e6
AREA = HEIGHT * SIGMA_SECONDS * np.sqrt(2 * np.pi)
# atom: (element, mass number)
_ENRICHED = {"13C": ("C", 13), "2H": ("H", 2), "15N": ("N", 15), "18O": ("O", 18)}


@cache
def envelope(atoms, purity):
    """Shares by neutrons above the form in which every atom is light."""
    shares = np.ones(1)
    for atom, count in zip(ATOMS, atoms, strict=True):
        element, heavy = _ENRICHED.get(atom, (atom, None))
        lightest = round(mass.nist_mass[element][0][0])
        natural = [mass.nist_mass[element].get(lightest + extra, (0, 0))[1] for extra in range(5)]
        one = natural if heavy is None else [1 - purity, *[0] * (heavy - lightest - 1), purity]
        shares = np.convolve(shares, np.polynomial.polynomial.polypow(one, count, None))[:120]
    return shares


@dataclass(frozen=True)
class Pair:
    """`amounts` are the channels' heights in units of HEIGHT."""

    label: str
    amounts: tuple
    sequence: str = SMALL
    seen: int = 0
    purity: float = 1.0
    run_purity: float | None = None  # what the run's model says, if not the truth
    lead_seconds: float = 0.0  # of each channel over the one before
    run_lead: float | None = None  # for each deuterium
    floor: float = 1e-2
    seconds: tuple = tuple(np.arange(20.0, 100.0, 1.0))
    seen_seconds: float = APEX_SECONDS - 3
    neighbours: tuple = ()  # (neutrons above light, ppm off, height, apex) of other ions' single peaks
    mz_range: tuple = (0.0, np.inf)

    def ion(self):
        ion = _precursor(self.label, self.sequence)
        return replace(ion, seconds=np.array([self.seen_seconds]), channel=np.array([self.seen]))

    def scans(self):
        ion, seconds = self.ion(), np.array(self.seconds)
        height, moment = np.zeros((2, len(seconds), 120))
        for channel, (amount, atoms) in enumerate(zip(self.amounts, ion.atoms[0], strict=True)):
            shares = envelope(tuple(atoms.tolist()), self.purity)
            above = np.arange(len(shares)) - round(ion.mass_da[0, channel] - ion.mass_da[0, 0])
            peaks = amount * np.outer(_elution(seconds, APEX_SECONDS - channel * self.lead_seconds), shares)
            height[:, : len(shares)] += peaks
            moment[:, : len(shares)] += peaks * (ion.mass_da[0, channel] + 1.0029 * above)
        for neutrons, ppm, amount, apex in self.neighbours:
            peak = amount * _elution(seconds, apex)
            height[:, neutrons] += peak
            moment[:, neutrons] += peak * (ion.mass_da[0, 0] + 1.0018 * neutrons) * (1 + 1e-6 * ppm)
        mz = moment / np.maximum(height, 1e-300) / 2 + 1.00727646688
        kept = (height >= self.floor) & (mz >= self.mz_range[0]) & (mz <= self.mz_range[1])
        stops = np.cumsum(kept.sum(axis=1))
        low, high = (np.full(len(seconds), limit) for limit in self.mz_range)
        numbers = np.arange(len(seconds)) + 1
        return Scans(seconds, numbers, low, high, stops - kept.sum(axis=1), stops, mz[kept], height[kept].astype("f4"))

    def model(self):
        purity = self.run_purity or self.purity
        exchanged = named_label(self.label).labelling.exchanged_oxygen
        labelling = {"incorporation_k": purity, "incorporation_r": purity} if exchanged else {"purity": purity}
        return RunModel(
            peak_fwhm_seconds=2.3548 * SIGMA_SECONDS, seconds_earlier_per_deuterium=self.run_lead, **labelling
        )

    def clusters(self, method="sum", **options):
        extractor, model = Extractor(self.scans(), named_label(self.label).labelling), self.model()
        clusters = extractor.clusters(self.ion(), model, extent_for(method, model, Settings(**options)))
        return replace(clusters, floor=np.full_like(clusters.floor, self.floor))

    def fit(self, method, **options):
        return fit_function(method)(self.clusters(method, **options), self.model(), Settings(**options))

    def ratio(self, method, **options):
        return self.fit(method, **options).ratios().value[0]


@cache
def _precursor(name, sequence):
    label = named_label(name)
    tags = {site.site: site.reagent.mass_da for site in label.sites if site.reagent}
    hit = psm(sequence, {at: tags[site] for at, site in enumerate(f"n{sequence}c") if site in tags})
    return assign(table_of([hit]), label).precursors


def _elution(seconds, apex_seconds):
    return HEIGHT * np.exp(-(((seconds - apex_seconds) / SIGMA_SECONDS) ** 2) / 2)
