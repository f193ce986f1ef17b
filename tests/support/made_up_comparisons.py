"""A whole result around a made-up study."""

from pathlib import Path

import tppquant
from tests.support.made_up_studies import changes


def comparison(design, *arguments, **keywords):
    """The arguments are those of `changes`."""
    found, _ = changes(design, *arguments, **keywords)
    return tppquant.Comparison(
        **{name: table for name, table in found.tables.items() if name in tppquant.Comparison.__dataclass_fields__},
        design=Path("design.tsv"), label="", label_description="", contrasts=found.contrasts, notes=[],
        channels=tuple(sorted(set(found.tables["samples"]["channel"]))), runs={}, models=[],
        blocks=("patient",) * ("patient_sd" in keywords), alignments=[],
        settings=tppquant.Settings(), study_settings=tppquant.StudySettings(),
    )  # fmt: skip
