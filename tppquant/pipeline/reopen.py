"""A finished folder of results, made into its result again without writing anything."""

import os
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath, files_of
from tppquant.formats.finished_runs import FinishedRuns, read_finished
from tppquant.formats.settings_file import Recorded, read_recorded, read_study_settings, read_turnover_settings
from tppquant.kinetics.turnover import Turnover
from tppquant.parallel.workers import Workers
from tppquant.pipeline.compare import compare_design
from tppquant.pipeline.quantify import quantify
from tppquant.pipeline.steps.measure import Progress, Result, WithPlots, Work
from tppquant.pipeline.steps.same_tables import check_tables
from tppquant.pipeline.steps.write import SETTINGS
from tppquant.pipeline.turnover import fit_series
from tppquant.results.proteins import Quantification
from tppquant.settings import check_turnover_settings, checked_study_settings
from tppquant.study.comparison import Comparison
from tppquant.wording import first_few

_NOUNS = {
    "design": "design", "pepxml": "search", "protxml": "protXML", "fasta": "FASTA file",
    "reject": "table of rejections", "standards": "table of standards",
}  # fmt: skip
_LISTED = 3


def reopen(
    folder: AnyPath,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Comparison | Turnover | Quantification:
    """The result that a folder holds, from the inputs and options that its ``settings.json`` records. Writes nothing.

    A study's runs are taken from ``finished_runs``. Those that are not there, as after an upgrade, are measured again,
    and so is the search of `run`, which keeps none.

    Parameters
    ----------
    folder
        The `out` of `compare`, `turnover` or `run`.
    jobs, executor, scheduler, progress
        As for `compare`.

    Returns
    -------
    Comparison, Turnover or Quantification
        As the command gave it, for `plot_volcano`, `plot_evidence` and `ratio_matrix`.

    Raises
    ------
    TppquantError
        If the folder holds no results, if an input is gone, or if the inputs no longer give the folder's tables.
    """
    folder = Path(folder).absolute()
    if not os.path.isfile(path := folder / SETTINGS):  # noqa: PTH113 (it never raises)
        raise TppquantError(f"{folder}: not a folder of results of run, compare or turnover: it has no {SETTINGS}.")
    recorded = read_recorded(path)
    _refuse_missing(folder, recorded)
    files = recorded.files
    try:
        if recorded.command == "run":
            result: Comparison | Turnover | Quantification = quantify(
                files["pepxml"], files.get("protxml"), settings=recorded.settings, spectra_dirs=recorded.spectra_dirs,
                max_evidence=None, jobs=jobs, executor=executor, scheduler=scheduler, progress=progress,
                reject=files.get("reject"), fasta=files.get("fasta"), standards=files.get("standards"),
            )  # fmt: skip
        else:
            result = _study(folder, recorded, Workers(jobs, executor, scheduler), progress)
    except TppquantError as error:
        raise TppquantError(f"{folder}: cannot be reopened. {error}") from None
    result.notes.extend(check_tables(folder, result, lambda: _likely_cause(path, recorded, result)))
    return result


@dataclass
class _ReadingWork(Work):
    """Takes the runs that a folder has, and adds none to it."""

    stored: FinishedRuns | None = None
    measured_again: bool = False

    def results(
        self, fingerprints: dict[int, str], call: Callable[[int], Callable[[], Result | WithPlots]]
    ) -> Generator[tuple[int, Result], None, None]:
        lacking = {}
        for run, name in fingerprints.items():
            if self.stored and (saved := read_finished(self.stored.path(name))) is not None:
                yield run, saved
            else:
                lacking[run], self.measured_again = name, True
        yield from super().results(lacking, call)


def _study(folder: Path, recorded: Recorded, workers: Workers, progress: Progress | None) -> Comparison | Turnover:
    files = recorded.files
    usual = Work.of(
        recorded.settings, recorded.spectra_dirs, workers, progress, files.get("reject"), files.get("standards")
    )
    work = _ReadingWork(**vars(usual), stored=FinishedRuns(folder, recorded.command))
    result: Comparison | Turnover
    if recorded.command == "compare":
        chosen = checked_study_settings(read_study_settings(folder / SETTINGS))
        result = compare_design(files["design"], work, chosen, fasta=files.get("fasta"))
    else:
        check_turnover_settings(timed := read_turnover_settings(folder / SETTINGS))
        result = fit_series(files["design"], work, timed, recorded.max_evidence, fasta=files.get("fasta"))
    if work.measured_again:
        result.notes.append(
            f"{folder} does not have every run as this tppquant would measure it from these files, so some were "
            "measured again. They were not kept."
        )
    return result


def _refuse_missing(folder: Path, recorded: Recorded) -> None:
    named = [(_NOUNS[key], path) for key, path in recorded.files.items()]
    named += [("spectrum file", path) for each in recorded.spectra for path in files_of(each)]
    if gone := [f"the {noun} {path}" for noun, path in named if not os.path.isfile(path)]:  # noqa: PTH113
        raise TppquantError(
            f"{folder}: cannot be reopened without what it was made from. Put back {first_few(gone, _LISTED)}."
        )


def _likely_cause(settings: Path, recorded: Recorded, result: Comparison | Turnover | Quantification) -> str:
    searches = map(Path, result.runs["file"]) if isinstance(result, Comparison) else ()
    inputs, written_ns = (
        dict.fromkeys([*recorded.files.values(), *searches, *recorded.spectra]),
        settings.stat().st_mtime_ns,
    )
    if newer := [str(path) for path in inputs if any(f.stat().st_mtime_ns > written_ns for f in files_of(path))]:
        return f"Changed since then: {first_few(newer, _LISTED)}."
    return "An input has changed since then, or tppquant was upgraded."
