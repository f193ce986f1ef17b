"""Matches the runs of a study: aligns their times, and fills the gaps in their identifications."""

from dataclasses import dataclass, replace

import numpy as np

from tppquant.labels.label import Labelling
from tppquant.pipeline.compare.resume import Work, fingerprint
from tppquant.pipeline.compare.runs import TransferTask, seek_transfers
from tppquant.settings import Settings, StudySettings
from tppquant.study.alignment import MIN_ANCHORS, Alignment, Landmarks, align
from tppquant.study.flags import FLAGS, flag_interference
from tppquant.study.ions import Features, Ions, RunIons
from tppquant.study.layout import Layout
from tppquant.study.transfers import accept, candidates, expectations, retention_outliers


@dataclass(frozen=True)
class Matched:
    features: Features
    flags: dict[str, np.ndarray]  # bool, for each feature
    alignments: dict[int, Alignment]
    transfer_candidates: np.ndarray  # for each run, as is the next
    decoy_transfers: np.ndarray
    notes: list[str]


def match_runs(
    layout: Layout,
    runs: list[RunIons],
    fingerprints: list[str],
    ions: Ions,
    features: Features,
    labelling: Labelling,
    settings: Settings,
    study: StudySettings,
    work: Work,
) -> Matched:
    count, apex_seconds = len(runs), features.apex_seconds
    sure = features.by_run(count, features.used & features.trusted)
    scales = align(
        [
            Landmarks(run.name, features.ion[rows], apex_seconds[rows])
            for run, rows in zip(layout.runs, sure, strict=True)
        ],
        len(ions),
    )
    alignments = {run: alignment for scale in scales for run, alignment in scale.items()}
    sought, decoy_transfers = np.zeros(count, np.int64), np.zeros(count)
    # Partners share their peak, so a labelled ratio holds wherever it elutes.
    stray = retention_outliers(features, scales if len(labelling.channels) == 1 else [], count)
    features = replace(features, used=features.used & ~stray)
    if study.transfer:
        fractions = np.array([run.fraction for run in layout.runs])
        wanted = dict(candidates(ions, features, scales, fractions, runs))
        tasks = (
            (
                run,
                fingerprint(fingerprints[run], each.faims_volts, *vars(each.precursors).values()),
                TransferTask(each, runs[run].models, labelling, settings, work.threads(len(wanted))),
            )
            for run, each in wanted.items()
        )
        like, added = expectations(features, count, len(ions)), []
        for run, found in sorted(work.resume(seek_transfers, tasks, len(wanted)).items()):
            accepted, decoy_transfers[run] = accept(
                run, wanted[run], found, like[run], alignments[run], study.transfer_fdr
            )
            sought[run] = len(wanted[run].ion)
            added.append(accepted)
        features = features.joined(added)

    flags = dict(zip(FLAGS, flag_interference(features, count).T, strict=True))
    flags["retention_time"] = np.r_[stray, np.zeros(len(features.run) - len(stray), bool)]
    return Matched(features, flags, alignments, sought, decoy_transfers, _alignment_notes(layout, runs, scales))


def _alignment_notes(layout: Layout, runs: list[RunIons], scales: list[dict[int, Alignment]]) -> list[str]:
    notes = []
    alone = [run.name for number, run in enumerate(layout.runs) if not any(number in scale for scale in scales)]
    if alone and len(runs) > 1:
        notes.append(
            f"These runs share fewer than {MIN_ANCHORS} identifications with the others, so they were not aligned "
            f"and nothing was transferred to or from them: {', '.join(alone)}."
        )
    if loose := [
        f"{alignment.run} ({alignment.sd_seconds:.0f} s)"
        for scale in scales
        for run, alignment in scale.items()
        if alignment.sd_seconds > runs[run].models[0].model.peak_fwhm_seconds
    ]:
        notes.append(
            "After alignment, retention times still scatter by more than a peak's width, so few identifications can "
            f"be transferred. Were the column and the gradient the same in {', '.join(loose)}?"
        )
    if len(scales) > 1:
        notes.append(
            f"The runs fall into {len(scales)} sets with too little in common to align; each was matched apart."
        )
    return notes
