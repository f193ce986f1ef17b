"""The roll-up knows no channel by name, and no limit on their number."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tppquant import Settings
from tppquant.chemistry.compositions import NOTHING, enrichment
from tppquant.engine.measurement import MeasuredPsms
from tppquant.identifications.table import Identifications, Search
from tppquant.labels.assignment import assign
from tppquant.labels.label import Label, LabelSite
from tppquant.ratio.areas import Areas
from tppquant.results.columns import channel_pairs
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.psms import peptide_result
from tppquant.results.sample import rolled_up

AMOUNTS = np.array([1, 2, 3, 5, 7.0])


def test_the_pairs_of_a_triplex_are_the_released_ones_whichever_way_it_shifts():
    released = [("heavy", "light"), ("medium", "light"), ("heavy", "medium")]
    assert channel_pairs(("light", "medium", "heavy")) == channel_pairs(("heavy", "medium", "light")) == released
    assert channel_pairs(("light", "heavy")) == channel_pairs(("light",)) == released[:1]


@pytest.mark.parametrize(("names", "reference"), [((), 0), (("d0", "d2", "d4", "d6", "d8"), 2)])
def test_five_channels_give_each_ratio_to_the_reference(names, reference):
    shifts = tuple(enrichment("2H") * count for count in (0, 2, 4, 6, 8))
    label = Label("five", "Five", (LabelSite("K", NOTHING, shifts),), channel_names=names)
    sequences = [f"{'A' * protein}{letter}GK" for protein in range(6) for letter in "DEF"]
    proteins = [(f"P{row // 3}",) for row in range(len(sequences))]
    psms = Identifications.of(Path("s"), [Search("run")], sequence=sequences, charge=[2] * 18, proteins=proteins)
    labelled = assign(psms, label)
    area = 1e6 * np.outer(np.arange(1, 19), AMOUNTS)
    areas = replace(Areas.empty(18, 5, 0), area=area, area_low=area / 1.05, area_high=area * 1.05, height=area)
    measured = replace(MeasuredPsms.none_found(labelled, "run"), areas=areas, peak=np.arange(18))
    run = MeasuredRun(**vars(measured), findings=[], label_checks=[])

    settings = Settings(pair=("heavy", names[reference])) if reference else Settings()
    result = rolled_up(peptide_result(labelled, run, settings), labelled, run, None, None)
    bottom, true = label.channels[reference], AMOUNTS / AMOUNTS[reference]
    for table in (result.psms, result.peptides, result.proteins):
        assert table["heavy_to_light"] == pytest.approx(true[-1])
        assert sum(name.endswith("_status") for name in table) == 4
        for ratio, top in zip(true, label.channels, strict=True):
            assert top == bottom or table[f"{top}_to_{bottom}"] == pytest.approx(ratio)
    assert result.proteins["normalised_heavy_to_light"] == pytest.approx(1)
    assert result.proteins[f"{label.channels[3]}_area"][0] == pytest.approx(5e6 * (1 + 2 + 3))
