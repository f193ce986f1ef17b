"""From a spectrum file to its labelled pairs, with no identification needed."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from tppquant.engine.psms import as_located
from tppquant.errors import TppquantError
from tppquant.formats.atomic import check_writable, replace_files
from tppquant.formats.find import AnyPath, files_of, run_name, tims_folder
from tppquant.formats.searches import read_search
from tppquant.formats.tables.tsv import write_table
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.catalogue import EXAMPLE, named_label
from tppquant.pairs.components.workspace import MIN_SCANS
from tppquant.pairs.discover import Discovery, discover
from tppquant.pairs.measured_pairs import STRONG_SIGNAL_TO_NOISE, measure_pairs, strong_singlets
from tppquant.pairs.tables import components_table, identification_columns, joined_tables, pairs_table, singlets_table
from tppquant.parallel.workers import available_cores
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.runs import settle_runs
from tppquant.settings import FEW_CHANNELS, Settings
from tppquant.spectra.locate import locate_psms
from tppquant.table import Table, rows_of

_MOST_SITES = 12
_LOW_RESOLUTION_PPM = 100.0


@dataclass(frozen=True)
class Pairs:
    """What one run holds. `pandas.DataFrame(result.pairs)` takes any of the three tables as it is."""

    label: str
    label_description: str
    pairs: Table  # a row for each pair or triplet in each charge
    singlets: Table  # strong ions without a partner
    components: Table  # every deisotoped ion
    tolerance_ppm: float
    peak_width_seconds: float
    notes: list[str]  # warnings for the user


def find_pairs(
    spectra: AnyPath,
    out: AnyPath | None = None,
    *,
    label: str | None = None,
    pepxml: AnyPath | None = None,
    singlets_out: AnyPath | None = None,
    components_out: AnyPath | None = None,
    max_q_value: float = 0.05,
    max_sites: int = 4,
    ppm: float | None = None,
    jobs: int | None = None,
    decoy_prefix: str = "",
    decoy_suffix: str = "",
) -> Pairs:
    """Find the labelled pairs of a run from its MS1 scans alone, and measure their ratios.

    Parameters
    ----------
    spectra
        An mzML, mzXML or ANDI netCDF file, or a timsTOF's .d folder.
    out, singlets_out, components_out
        Where to write each table, if anywhere.
    label
        A name such as ``"silac"``, or shifts such as ``"K=8.0142,R=10.0083"``. Needed unless `pepxml` tells.
    pepxml
        A search of this run, in any format that `quantify` takes. Its identifications are written beside the pairs;
        they play no part in finding them.
    max_q_value
        The largest share of chance pairs, as decoy shifts estimate it.
    max_sites
        The most labelled sites in a peptide. It does not limit 15N and 13C labels.
    ppm
        The mass tolerance, instead of the one estimated from the run.
    jobs
        How many cores to use; all by default.
    decoy_prefix, decoy_suffix
        As in `Settings`.

    Raises
    ------
    TppquantError
        If a file, the label or an option cannot be used.
    """
    path, threads = tims_folder(Path(spectra)) or Path(spectra), jobs or available_cores()
    _check_options(max_q_value, max_sites, ppm)
    _check_files([*files_of(path), pepxml], [out, singlets_out, components_out])
    marks = DecoyMarks.of(decoy_prefix, decoy_suffix)
    psms = _psms_of(Path(pepxml), path, label, marks) if pepxml is not None else None
    if psms:
        chosen = psms.label
    elif label is not None:
        chosen = named_label(label)
    else:
        raise TppquantError(f"name the label with --label (silac, dimethyl, {EXAMPLE}, ...), or give a --pepxml")
    if len(chosen.channels) < 2:
        raise TppquantError(f"pairs need a label, such as silac, dimethyl or {EXAMPLE}")
    if len(chosen.channels) > FEW_CHANNELS:
        raise TppquantError(
            f"pairs are sought for two or three channels, but the label has {len(chosen.channels)} "
            f"({chosen.description}). `tppquant run` measures a search of such a sample."
        )
    run = load_spectra(path, threads)
    located = locate_psms(psms.psms, run) if psms else None
    notes = [*run.notes, *psms.notes, *located.notes, *located.findings] if psms and located else list(run.notes)

    parts, discoveries = [], []
    for series, scans in enumerate(run.series):
        if len(scans.seconds) < MIN_SCANS or (scans.stops == scans.starts).all():
            continue
        found = discover(scans, chosen, max_sites, ppm, threads)
        discoveries.append(found)
        # The fit's own estimate of the tolerance looks no further than a high-resolution instrument errs.
        settings = Settings(ppm=found.tolerance_ppm if found.tolerance_ppm > _LOW_RESOLUTION_PPM else ppm)
        measured = measure_pairs(found, max_q_value, settings, threads)
        pairs, components = pairs_table(found, measured), components_table(found, measured)
        lone = strong_singlets(found, measured, components["mass_group"])
        singlets = singlets_table(found, measured, components, lone, settings, threads)
        if psms and located:
            seconds = np.where(located.series == series, located.seconds, np.nan)
            mobility = as_located(psms.precursors, located).mobility
            identify = partial(identification_columns, found, psms, seconds, mobility)
            pairs |= identify(pairs, measured.precursors.mass_da, measured.members)
            singlets |= identify(singlets, singlets["mass_da"][:, None], lone[:, None])
        parts.append((pairs, singlets, rows_of(components, np.lexsort((components["mz"], components["apex_seconds"])))))
    if not parts:
        raise TppquantError(
            f"{path}: following an ion takes at least {MIN_SCANS} MS1 scans of one kind, and it has fewer"
        )
    tables = joined_tables(parts)
    targets = zip((out, singlets_out, components_out), tables, strict=True)
    replace_files({Path(target): partial(write_table, table=table) for target, table in targets if target is not None})
    main = discoveries[0]
    notes += [f"{path.name}: {remark}" for remark in _remarks(main, tables[0], tables[2])]
    return Pairs(chosen.name, chosen.description, *tables, main.tolerance_ppm, main.elution.width_seconds, notes)


def _psms_of(search: Path, spectra: Path, label: str | None, marks: DecoyMarks = NO_MARKS) -> LabelledPsms:
    """Those of the searches that were made from these spectra, which are known by their name."""
    psms = settle_runs(read_search(search, marks), [spectra.parent], [str(spectra.absolute())])
    names = {each.spectra: _run_key(each.spectra) for each in psms.searches}
    own = [number for number, each in enumerate(psms.searches) if names[each.spectra] == _run_key(spectra.name)]
    notes = []
    if own:
        psms = psms.of_searches(own)
    elif len(set(names.values())) > 1:
        raise TppquantError(f"{search}: none of its runs is named like {spectra.name}; it has {', '.join(names)}")
    else:
        notes = [f"{search.name} is a search of {name}, and was taken to be that of {spectra.name}." for name in names]
    if not len(psms):
        raise TppquantError(f"{search}: has no search hit for {spectra.name}")
    labelled = label_search(psms, Settings(label=label), [spectra.parent])
    return replace(labelled, notes=(*notes, *labelled.notes))


def _run_key(file: str) -> str:
    return run_name(file).casefold().removesuffix(".cdf")


def _check_options(max_q_value: float, max_sites: int, ppm: float | None) -> None:
    if not 0 <= max_q_value <= 1:
        raise TppquantError(f"the largest q-value must be from 0 to 1, not {max_q_value}")
    if not 1 <= max_sites <= _MOST_SITES:
        raise TppquantError(f"the number of sites must be from 1 to {_MOST_SITES}, not {max_sites}")
    if ppm is not None and not 0 < ppm <= 5000:
        raise TppquantError(f"the tolerance must be over 0 and at most 5000 ppm, not {ppm}")


def _check_files(inputs: list[AnyPath | None], outputs: list[AnyPath | None]) -> None:
    """Before the long work starts."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path is not None}
    for path in (Path(path) for path in outputs if path is not None):
        if what := taken.get(os.path.realpath(path)):
            raise TppquantError(f"{path}: a table would replace {what}; choose another name")
        if path.is_dir() or not path.parent.is_dir():
            raise TppquantError(f"{path}: cannot be written: {'it is a folder' if path.is_dir() else 'no such folder'}")
        check_writable(path)
        taken[os.path.realpath(path)] = "another table"


def _remarks(found: Discovery, pairs: Table, components: Table) -> list[str]:
    remarks = []
    if not found.filtered:
        remarks.append(
            "most ions do not have a peptide's fractional mass, so that filter was left off; check the calibration."
        )
    if found.tolerance_ppm > _LOW_RESOLUTION_PPM:
        remarks.append("at this resolution only low charges can be told, and chance pairs are hard to rule out.")
    strong = components["signal_to_noise"] >= STRONG_SIGNAL_TO_NOISE
    paired = int(np.isfinite(components["pair"][strong]).sum())
    if strong.sum() >= 50 and paired < 0.1 * strong.sum():
        few = f"only {paired}" if paired else "none"
        remarks.append(f"{few} of {strong.sum()} strong ions have a partner; is the label right?")
    if disagreeing := int(pairs.get("sites_disagree", np.zeros(0)).sum()):
        remarks.append(f"{disagreeing} pairs disagree with their identification on the sites; see sites_disagree.")
    return remarks
