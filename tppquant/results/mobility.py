"""What a run's model says of its ion mobility, for the summary, the report and the warnings."""

from collections.abc import Sequence

from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import RunModel
from tppquant.robust import FWHM_PER_SIGMA


def with_mobility(runs: Sequence[RunResult]) -> list[RunResult]:
    return [run for run in runs if run.model.mobility_sd is not None]


def mobility_fwhm(model: RunModel) -> float | None:
    """At half height, as the width in time is given."""
    return None if model.mobility_sd is None else FWHM_PER_SIGMA * model.mobility_sd


def search_ignored(model: RunModel) -> bool:
    """Whether the search states mobilities, and they do not fit the run."""
    return model.mobility_sd is not None and model.mobility_offset is None


def search_offset(model: RunModel) -> float | None:
    """Observed minus stated, if it was measured."""
    return model.measured("mobility_offset")
