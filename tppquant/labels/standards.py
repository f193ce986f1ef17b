"""Which PSMs are of spiked standards, and the ions that those have: a synthetic peptide has one heavy residue."""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.identifications.standards import Standard, Standards
from tppquant.identifications.table import Identifications
from tppquant.labels.assignment import LabelledPsms, assign, precursor_mismatch
from tppquant.labels.label import Label
from tppquant.status import Status

_SAME_MASS_DA = 0.5  # a search may round its masses, and the labels of two residues differ by more
_FEWEST_OF_A_SAMPLE = 10  # PSMs that are no standard's, to tell by them which channel the sample is


class Spike(NamedTuple):
    """The standards in a run. A form is a `modified_peptide`."""

    heavy: bool  # the standards are the heavy channel and the sample the light one; or else the other way round
    forms: tuple[str, ...] = ()
    named: tuple[int, ...] = ()  # each form's place in the user's table; empty if the forms were recognised
    one_site: tuple[str, ...] = ()  # the forms that are measured as heavy at their last label site alone

    @property
    def channel(self) -> str:
        return "heavy" if self.heavy else "light"

    @property
    def sample_channel(self) -> str:
        return "light" if self.heavy else "heavy"


def joined_spikes(spikes: list[Spike | None]) -> Spike | None:
    """Of several runs. One that has the standards in the other channel than most have is passed over."""
    found = [spike for spike in spikes if spike]
    if not found:
        return None
    heavy = 2 * sum(spike.heavy for spike in found) >= len(found)
    found = [spike for spike in found if spike.heavy == heavy]
    named = {form: place for spike in found for form, place in zip(spike.forms, spike.named, strict=False)}
    forms = sorted({form for spike in found for form in spike.forms})
    return Spike(heavy, tuple(forms), tuple(named[form] for form in forms if named))


def among(forms: np.ndarray, chosen: tuple[str, ...]) -> np.ndarray:
    wanted = set(chosen)
    return np.array([form in wanted for form in forms.tolist()], bool)


def identified_heavy(labelled: LabelledPsms) -> np.ndarray:
    return np.asarray(labelled.precursors.channel != labelled.label.reference)


def named_spike(labelled: LabelledPsms, standards: Standards) -> Spike:
    """The forms that the table names. The standards are heavy, unless the run's other peptides are."""
    label = labelled.label
    if len(label.channels) != 2:
        raise TppquantError(
            f"{standards.path}: standards need a label of two channels, but {labelled.psms.path.name} has "
            f"{label.description}. Give the standards' label with --label."
        )
    place_of = _places(labelled, standards)
    forms = sorted({form for form in labelled.forms.tolist() if _spelling(form) in place_of})
    others = (labelled.status == 0) & ~among(labelled.forms, tuple(forms))
    heavy = bool(others.sum() < _FEWEST_OF_A_SAMPLE or identified_heavy(labelled)[others].mean() <= 0.5)
    named = tuple(place_of[_spelling(form)] for form in forms)
    partial = [
        form for form, at in zip(forms, named, strict=True) if not _written_heavy_twice(standards.peptides[at], label)
    ]
    return Spike(heavy, tuple(forms), named, one_site_forms(labelled, tuple(partial)) if heavy else ())


def _spelling(form: str) -> str:
    """A search cannot tell I from L."""
    return form.replace("I", "L")


def _places(labelled: LabelledPsms, standards: Standards) -> dict[str, int]:
    """Each standard is read as a hit of the search would be, and so has its fixed modifications without saying so."""
    peptides, place_of = standards.peptides, dict[str, int]()
    for search in {search.modifications: search for search in labelled.psms.searches}.values():
        hits = Identifications.of(
            standards.path,
            [search._replace(average_masses=False)],
            sequence=[each.sequence for each in peptides],
            site_masses_da=[each.site_masses_da for each in peptides],
            charge=[2] * len(peptides),
        )
        read = assign(hits, labelled.label)
        for place, (standard, form, status) in enumerate(zip(peptides, read.forms, read.status, strict=True)):
            where = f"{standards.path}: row {standard.row}: {standard.text}"
            if status in (Status.CONFLICTING_MODIFICATIONS, Status.NO_LABEL_SITE):
                raise TppquantError(f"{where} does not fit the label ({labelled.label.description})")
            first = peptides[place_of.setdefault(_spelling(form), place)]
            if first.amount_fmol != standard.amount_fmol:
                raise TppquantError(f"{where} cannot be told from the peptide in row {first.row}")
    return place_of


def _written_heavy_twice(standard: Standard, label: Label) -> bool:
    sites = f"n{standard.sequence}c"
    return sum(sites[position] in label.residues for position, _ in standard.site_masses_da) > 1


def one_site_forms(labelled: LabelledPsms, forms: tuple[str, ...] | None = None) -> tuple[str, ...]:
    """Those of `forms`, or of all, with several label sites. Not one that was identified as heavy at all of them."""
    if not labelled.label.residues or labelled.label.inverted:
        return ()
    several = (labelled.sites > 1) & (True if forms is None else among(labelled.forms, forms))
    whole = several & (labelled.status == 0) & identified_heavy(labelled)
    return tuple(sorted(set(labelled.forms[several]) - set(labelled.forms[whole])))


def as_spiked(labelled: LabelledPsms, spike: Spike | None) -> LabelledPsms:
    """With the standards' own heavy ions. A PSM of such an ion had passed for one with mixed labels."""
    if spike is None or not spike.one_site:
        return labelled
    psms, residues, ions = labelled.psms, labelled.label.labelling.residues, deepcopy(labelled.precursors)
    letters, rows = [residue.site for residue in residues], np.flatnonzero(among(labelled.forms, spike.one_site))
    last = np.array([np.argmax([psms.sequence[row].rfind(letter) for letter in letters]) for row in rows], np.int64)
    shifts = [residue.shifts[1] - residue.shifts[0] for residue in residues]
    ions.atoms[rows, 1] = ions.atoms[rows, 0] + np.array([shift.atoms for shift in shifts])[last]
    ions.mass_da[rows, 1] = ions.mass_da[rows, 0] + np.array([shift.mass_da for shift in shifts])[last]
    ions.residue_sites[rows] = np.eye(len(residues))[last]

    status, sites, heavy_da = labelled.status.copy(), labelled.sites.copy(), ions.mass_da[rows, 1]
    fits = np.abs(psms.calculated_mass_da[rows] - heavy_da) < _SAME_MASS_DA
    fits &= ~precursor_mismatch(psms.precursor_mass_da[rows], heavy_da, False) & (psms.charge[rows] != 0)
    own = rows[fits & (status[rows] == Status.MIXED_LABELS)]
    status[own], ions.channel[own], sites[rows] = Status.QUANTIFIED, 1, 1
    return replace(labelled, status=status, precursors=ions, sites=sites)
