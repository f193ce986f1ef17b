"""What a spiked run adds to the tables, and what the user should know of it. docs/standards.md has the columns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tppquant.engine.measurement import MeasuredPsms
from tppquant.identifications.standards import Standards
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.standards import Spike, among, as_spiked, identified_heavy, one_site_forms
from tppquant.ratio.areas import Estimates
from tppquant.results.cautions import Caution
from tppquant.results.columns import MAIN_PAIR, STATUS_TEXTS, channel_column, table_ratios
from tppquant.rollup.ratios import has_evidence
from tppquant.rollup.standards import (
    FEWEST_STANDARDS,
    GOOD_QUALITY,
    Measurements,
    amounts_fmol,
    is_modified,
    is_surely_alone,
    lacks_standard,
    recognise_standards,
    sample_is_alone,
)
from tppquant.status import Status
from tppquant.table import Table, numbered, text_column
from tppquant.wording import counted, first_few

NOT_IDENTIFIED, NOT_FOUND, NO_STANDARD = "not_identified", "standard_not_found", Status.NO_STANDARD.text
_AMOUNT_STATUSES = STATUS_TEXTS.copy()
_AMOUNT_STATUSES[[Status.UPPER_BOUND, Status.LOWER_BOUND]] = "upper_bound", "lower_bound"
_AMOUNT_STATUSES[[Status.NO_SIGNAL, Status.NO_USABLE_PEPTIDE]] = NOT_FOUND, NO_STANDARD
_MEASURED = _AMOUNT_STATUSES[: Status.LOWER_BOUND + 1]
_DISAGREEING_FOLD = 1.5
_UNDECIDED_FOLD = 3.0  # the width of an interval that has to cover standards on both sides
_MOST_LISTED = 10


@dataclass(frozen=True)
class Spiked:
    """The standards of a result."""

    channel: str  # theirs; the sample is the other one
    peptides: int  # how many were measured
    proteins: int  # how many have their ratio from them
    path: Path | None = None  # the user's table; None if they were recognised
    table: Table | None = field(default=None, repr=False)  # a row for each of its peptides, in a study in each sample

    @property
    def text(self) -> str:
        how = f"found among those of {self.path.name}" if self.path else "recognised in the spectra"
        peptides = counted(self.peptides, f"{self.channel} standard")
        return f"{peptides}, {how}; {counted(self.proteins, 'protein')} measured by them alone"


def run_measurements(labelled: LabelledPsms, measured: MeasuredPsms) -> Measurements:
    rows = np.flatnonzero((labelled.status == 0) & ~labelled.psms.decoy)
    areas, light = measured.areas.take(rows), labelled.label.reference
    return Measurements(
        labelled.forms[rows], numbered(labelled.psms.proteins[rows]), areas.ratios(1 - light, light), areas.quality,
        identified_heavy(labelled)[rows], areas.area[:, [light, 1 - light]],
    )  # fmt: skip


def table_measurements(psms: Table) -> Measurements:
    rows = np.flatnonzero(~psms["decoy"])
    return Measurements(
        psms["modified_peptide"][rows], numbered(psms["proteins"][rows]), table_ratios(psms, MAIN_PAIR, rows),
        psms["quality"][rows], psms["identified_as"][rows] == "heavy",
        np.column_stack([psms[channel_column(channel)][rows] for channel in MAIN_PAIR[::-1]]),
    )  # fmt: skip


def recognised_spike(psms: Measurements) -> Spike | None:
    found = recognise_standards(psms)
    return Spike(*found) if found else None


def suspected_spike(labelled: LabelledPsms, measured: MeasuredPsms) -> Spike | None:
    """How to measure again a run that may be spiked. Standards with a missed cleavage show only as mixed labels yet."""
    psms = run_measurements(labelled, measured)
    if found := recognised_spike(psms):
        return Spike(found.heavy, one_site=one_site_forms(labelled) if found.heavy else ())
    if not is_surely_alone(psms, heavy=True):
        return None
    trial = Spike(heavy=True, one_site=one_site_forms(labelled))
    regained = set(labelled.forms[as_spiked(labelled, trial).status != labelled.status])
    paired = set(psms.form[psms.identified_heavy & (psms.heavy_to_light.status == Status.QUANTIFIED)])
    return trial if regained and len(regained | paired) >= FEWEST_STANDARDS else None


def mixture_findings(labelled: LabelledPsms, measured: MeasuredPsms, spike: Spike) -> Iterator[Caution]:
    """For standards that the user named."""
    others = ~among(labelled.forms, spike.forms)
    psms = run_measurements(labelled.take(others), measured.take(others))
    if sample_is_alone(psms, spike.heavy) is False:
        yield Caution(
            "The standards' channel is not empty",
            f"{measured.run[0]}: peptides that are not listed as standards have {spike.channel} partners too. If that "
            "channel also holds a sample, it adds to the standards and every amount is too low.",
        )


def standard_fmol(forms: np.ndarray, spike: Spike, standards: Standards) -> np.ndarray:
    """How much of each form's standard was added; NaN for the other forms."""
    known = {form: standards.peptides[at].amount_fmol for form, at in zip(spike.forms, spike.named, strict=True)}
    return np.array([known.get(form, np.nan) for form in forms.tolist()], float)


def speaks_for_protein(forms: np.ndarray, status: np.ndarray, spike: Spike) -> np.ndarray:
    """The unmodified standards that were found, by the status of their heavy/light."""
    found = among(forms, spike.forms) & has_evidence(status) & ~lacks_standard(status, spike.heavy)
    found[found] = ~is_modified(forms[found])
    return np.asarray(found)


def amount_columns(heavy_to_light: Estimates, fmol: np.ndarray, heavy: bool) -> Table:
    """`fmol` is that of each row's standard, or NaN."""
    amounts = amounts_fmol(heavy_to_light, fmol, heavy)
    return {
        "amount_status": np.where(np.isnan(fmol), NO_STANDARD, _AMOUNT_STATUSES[amounts.status]),
        "amount_fmol": amounts.value,
        "amount_ci_low": amounts.ci_low,
        "amount_ci_high": amounts.ci_high,
        "standard_fmol": fmol,
    }


def without_toss_ups(proteins: Table) -> Table:
    """Between as many standards on one side as on the other, an amount would be right only by luck."""
    even = (proteins["outliers"] > 0) & (2 * proteins["outliers"] >= proteins["standards"])
    wide = proteins["amount_ci_high"] > _UNDECIDED_FOLD * proteins["amount_ci_low"]
    undecided = even & wide & np.isfinite(proteins["amount_fmol"])
    return proteins | {
        "amount_status": np.where(undecided, Status.CONFLICTING_EVIDENCE.text, proteins["amount_status"]),
        "amount_fmol": np.where(undecided, np.nan, proteins["amount_fmol"]),
    }


def listed_table(standards: Standards, spike: Spike, peptides: Table) -> Table:
    """A row for each standard of the user's table, from a table of peptides that has their amounts."""
    place_of = dict(zip(spike.forms, spike.named, strict=True))
    row = np.full(len(standards.peptides), -1)
    for at in np.argsort(np.isin(peptides["amount_status"], _MEASURED), kind="stable"):  # a measured spelling wins
        if (place := place_of.get(peptides["modified_peptide"][at])) is not None:
            row[place] = at
    blanks = {"modified_peptide": "", "proteins": "", "amount_status": NOT_IDENTIFIED}
    table = {"peptide": text_column(each.text for each in standards.peptides)}
    table |= {name: text_column([*peptides[name], blank])[row] for name, blank in blanks.items()}
    table |= {name: np.r_[peptides[name], np.nan][row] for name in ("amount_fmol", "amount_ci_low", "amount_ci_high")}
    return table | {"standard_fmol": np.array([each.amount_fmol for each in standards.peptides])}


def missing_cautions(listed: Table) -> Iterator[Caution]:
    """In a study, a standard has a row for each sample."""
    lost = ~np.isin(listed["amount_status"], _MEASURED)
    if lost.any():
        causes = dict(zip(listed["peptide"][lost], listed["amount_status"][lost], strict=True))
        named = first_few([f"{peptide} ({cause})" for peptide, cause in causes.items()], _MOST_LISTED)
        where = " in one or more samples" * ("sample" in listed)
        yield Caution(
            "Standards that were not found",
            f"{len(causes)} of {counted(len(set(listed['peptide'])), 'standard')} gave no amount{where}: {named}. "
            "standard_peptides.tsv lists all.",
        )


def disagreeing_cautions(names: np.ndarray, outliers: np.ndarray, log2_spread: np.ndarray) -> Iterator[Caution]:
    """For the proteins that rest on standards. Two ratios lie the root of 2 standard deviations apart."""
    apart = (outliers > 0) | (np.sqrt(2) * log2_spread > np.log2(_DISAGREEING_FOLD))
    if listed := list(dict.fromkeys(names[apart])):
        yield Caution(
            "A protein's standards disagree",
            f"The standards of {first_few(listed, _MOST_LISTED)} disagree by over {_DISAGREEING_FOLD}-fold. Check the "
            "amounts that were added, which --standards states, and whether a peptide is incompletely digested or "
            "partly modified.",
        )


def lone_pair_notes(peptides: Table) -> Iterator[str]:
    """Another ion can look just like a standard, so these are left to the user."""
    lone = ~peptides["standard"] & ~peptides["decoy"] & (peptides["status"] == Status.QUANTIFIED.text)
    rows = np.flatnonzero(lone & (peptides["quality"] >= GOOD_QUALITY))
    if rows.size:
        forms = peptides["modified_peptide"][rows[np.argsort(-peptides["quality"][rows], kind="stable")]].tolist()
        yield (
            f"These peptides have a clean partner, but count for no protein: {first_few(forms, _MOST_LISTED)}. It may "
            "be another ion. If it is a standard, list it in the table of --standards."
        )


def spiked_notes(spiked: Spiked, unused_forms: list[str]) -> Iterator[str]:
    """`unused_forms` were measured, but count for no protein."""
    advice = "" if spiked.path else " Name them with --standards to get amounts, and to be sure that none is missed."
    yield (
        f"This is a sample with spiked standards: {spiked.text}. The ratios are not centred, since they follow the "
        f"amounts that were added.{advice}"
    )
    if unused_forms:
        yield (
            "These standards count for no protein, as they are modified, rejected, shared by proteins or, in a study, "
            f"never measured beside their protein's main one: {first_few(unused_forms, _MOST_LISTED)}."
        )
