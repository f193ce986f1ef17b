"""The identifications of a search, written beside the pairs and singlets that they belong to."""

import os
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.tpp.pepxml import read_search
from tppquant.identifications.table import Search
from tppquant.pairs.discover import Discovery
from tppquant.pairs.linking import Identified, link, mass_offset_ppm
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra
from tppquant.status import Status
from tppquant.table import Table, text_column
from tppquant.workflow.measuring import FileTask, locate
from tppquant.workflow.plan import Plan, make_plan

_LINK_PPM = 5.0  # allowed on top of the run's tolerance, for the drift of its calibration


def plan_links(pepxml: Path, spectra: Path, label: str | None) -> Plan:
    """The search's runs that were made from these spectra, which are known by their name."""
    search = read_search(pepxml)
    names = {run.base_name: _stem(run.base_name) for run in search.runs}
    runs = [run for run in search.runs if names[run.base_name] == _stem(spectra.name)]
    notes = []
    if not runs:
        if len(set(names.values())) > 1:
            raise TppquantError(f"{pepxml}: none of its runs is named like {spectra.name}; it has {', '.join(names)}")
        runs = search.runs
        notes = [f"{pepxml.name} is a search of {name}, and was taken to be that of {spectra.name}." for name in names]
    here = [replace(run, base_name=os.path.abspath(spectra), raw_data="") for run in runs]  # noqa: PTH100
    plan = make_plan(Search(search.path, here), Settings(label=label))
    # Without probabilities only hits with a good expect value are linked, so the plan's warning does not apply.
    return replace(plan, notes=notes + [note for note in plan.notes if "PeptideProphet" not in note])


def _stem(name: str) -> str:
    stem = PureWindowsPath(name).name.casefold()
    while stem.endswith((".gz", ".mzml", ".mzxml", ".cdf", ".raw", ".mgf", ".d", ".wiff", ".pep", ".xml", ".pepxml")):
        stem = stem.rpartition(".")[0]
    return stem


@dataclass(frozen=True)
class Linker:
    """The PSMs that are good enough to name an ion, the best first."""

    plan: Plan
    rows: np.ndarray  # of the plan
    series: np.ndarray
    seconds: np.ndarray
    notes: list[str]

    @classmethod
    def of(cls, plan: Plan, spectra: Spectra) -> "Linker":
        file = plan.files[0]
        task = FileTask(
            file.path, file.name, plan.psms, file.summaries, plan.status, plan.precursors, plan.label.labelling,
            plan.settings,
        )  # fmt: skip
        located = locate(task, spectra)
        probability, expect, decoy = np.array([(psm.probability, psm.expect, psm.decoy) for psm in plan.psms]).T
        # A peptide without a site is kept: finding it in a pair is a disagreement worth a flag.
        good = np.isin(plan.status, (Status.QUANTIFIED, Status.NO_LABEL_SITE)) & (decoy == 0)
        good &= plan.precursors.trusted | np.isfinite(probability)
        rows = np.lexsort((np.nan_to_num(expect), -np.nan_to_num(probability)))
        rows = rows[good[rows]]
        return cls(plan, rows, located.series[rows], located.seconds[rows], located.notes)

    def columns(self, series: int, found: Discovery, table: Table, mass_da: np.ndarray) -> Table:
        """For a table whose rows have the masses `mass_da` (rows, channels); a singlet has one channel."""
        plan, here = self.plan, self.series == series
        rows = self.rows[here]
        identified = Identified(plan.precursors.mass_da[rows], plan.precursors.channel[rows], self.seconds[here])
        profiles, width_seconds = found.profiles, found.elution.width_seconds
        offset_ppm = mass_offset_ppm(identified, profiles.ions["mass_da"], profiles.apex_seconds, width_seconds)
        # An ion is often picked as it first appears, and a short file may hold only part of its peak.
        window = table["first_seconds"] - width_seconds / 2, table["last_seconds"] + width_seconds / 2
        linked, conflict = link(identified, mass_da, *window, offset_ppm, found.tolerance_ppm + _LINK_PPM)
        sites = plan.sites[rows]
        if found.shifts.uniform:  # atoms, as in the pairs, and not residues
            sites = np.rint(np.ptp(identified.mass_da, axis=1) * found.shifts.counts[0, 0] / found.shifts.da[0, -1])
        psm_rows = np.append(rows, -1)[linked]
        psms = [plan.psms[row] if row >= 0 else None for row in psm_rows.tolist()]
        columns = {
            "peptide": text_column(psm.sequence if psm else "" for psm in psms),
            "modified_peptide": text_column(plan.forms[row] if row >= 0 else "" for row in psm_rows.tolist()),
            "proteins": text_column(";".join(psm.proteins) if psm else "" for psm in psms),
            "spectrum": text_column(psm.spectrum if psm else "" for psm in psms),
            "identified_as": np.array([*plan.label.channels, ""], object)[np.append(identified.channel, -1)[linked]],
            "identified_sites": np.append(sites, np.nan)[linked],
        }
        return columns | {"sites_disagree": conflict} if mass_da.shape[1] > 1 else columns
