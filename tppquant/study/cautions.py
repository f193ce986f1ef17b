"""What a reader must know before trusting the changes of a study."""

from collections.abc import Iterator

import numpy as np

from tppquant.results.cautions import Caution, no_majority
from tppquant.rollup.significance import MIN_PROTEINS_FOR_A_NULL
from tppquant.study.contrasts import Contrast
from tppquant.study.layout import Layout
from tppquant.study.replication import columns_of
from tppquant.study.verdicts import Verdict


def study_cautions(
    layout: Layout, contrasts: list[Contrast], verdicts: list[Verdict], failed: np.ndarray, by_majority: bool
) -> Iterator[Caution]:
    """`failed` marks samples; `by_majority` says that the largest population of proteins was taken as unchanged."""
    if names := ", ".join(sample.name for sample, lost in zip(layout.samples, failed, strict=True) if lost):
        yield Caution(
            "Nearly empty samples",
            f"Far fewer proteins were measured in {names} than in other replicates, so what is missing there is not "
            "taken to be absent. If a sample failed, take it out of the design.",
            warning=True,
        )
    yield from _replication(layout, contrasts)
    for contrast, (columns, sides, own_null, _) in zip(contrasts, verdicts, strict=True):
        if contrast.test == "empirical_null" and not own_null:
            tested = np.isfinite(columns["q_value"]) & np.isfinite(columns["log2_fold_change"])
            for caution in no_majority(columns["log2_fold_change"][tested], f" in {contrast.name}"):
                yield caution._replace(warning=True)
        if by_majority and sides.lopsided:
            way, other = ("over", "fell") if sides.up > sides.down else ("under", "rose")
            yield Caution(
                f"Two populations in {contrast.name}",
                f"There may be two populations of proteins in {contrast.name}: {max(sides.up, sides.down):,} of "
                f"{sides.total:,} lie well {way} the largest, which was taken as unchanged. If it is that one which "
                f"{other}, as in a pull-down, every fold change is off by the distance between them: name proteins "
                "that did not change with --normalise-on.",
                warning=True,
            )


def _replication(layout: Layout, contrasts: list[Contrast]) -> Iterator[Caution]:
    def tested_by(test: str) -> str:
        return ", ".join(contrast.name for contrast in contrasts if contrast.test == test)

    if unreplicated := tested_by("empirical_null"):
        yield Caution(
            f"No replicates for {unreplicated}",
            f"There are no biological replicates for {unreplicated}, so a p-value says only how far a protein stands "
            "out from the others (an empirical null), not that the change would be seen again.",
            warning=True,
        )
    columns = columns_of(layout)
    compared = {number for each in contrasts if each.test == "moderated_t" for number in each.numbers(layout)}
    for number in sorted(compared):
        name, own = layout.conditions[number], columns.condition == number
        if name != layout.reference and columns.samples_of(number) == 1:
            mixed = f", although it is in {own.sum()} mixtures" * bool(own.sum() > 1)
            yield Caution(
                f"One sample of {name}",
                f"{name} has only one biological sample{mixed}. It counts as one, and is taken to vary as much as "
                "the replicates of the other conditions do.",
                warning=True,
            )
    if untested := tested_by("none"):
        yield Caution(
            f"No test for {untested}",
            f"No test was made for {untested}: that needs proteins that were measured in replicates, "
            f"or at least {MIN_PROTEINS_FOR_A_NULL} proteins.",
            warning=True,
        )
