"""Outcomes that are no error, but that nobody should overlook."""

from collections import Counter

from tppquant.status import Status
from tppquant.table import Table

_FEWEST_PSMS_TO_JUDGE = 10
# Statuses that mostly mean a wrong input once they take most of a run, and what to check.
_SUSPECTS = {
    Status.SCAN_NOT_FOUND: "could not be placed in its spectra. Are these the spectra that were searched?",
    Status.NO_SIGNAL: "have no MS1 signal. Check that these are the spectra that were searched, and any --ppm.",
    Status.MIXED_LABELS: "mix light and heavy sites. Check the label and the search's modifications.",
    Status.CONFLICTING_MODIFICATIONS: "carry masses that fit no channel. Check the label.",
    Status.PRECURSOR_MISMATCH: "have a precursor that is not their peptide's mass, as in an open search.",
}


def psm_cautions(psms: Table) -> list[str]:
    counts = Counter(zip(psms["run"].tolist(), psms["status"].tolist(), strict=True))
    accepted, anywhere = Counter[str](), Counter[str]()
    for (run, status), count in counts.items():
        accepted[run] += count * (status != Status.LOW_PROBABILITY.text)
        anywhere[status] += count
    notes = [
        f"{run}: {count} of {total} PSMs {advice}"
        for run, total in accepted.items()
        for status, advice in _SUSPECTS.items()
        if (count := counts[run, status.text]) > total / 2 and total >= _FEWEST_PSMS_TO_JUDGE
    ]
    if not anywhere[Status.QUANTIFIED.text]:
        commonest = Status[anywhere.most_common(1)[0][0].upper()]
        notes.append(f"No PSM was quantified. The commonest status is {commonest.text}: {commonest.reason}")
    elif psms["decoy"].all():
        notes.append("Every PSM is taken for a decoy by its proteins' names, so the summary has nothing to count.")
    return notes
