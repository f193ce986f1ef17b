"""Evidence is kept compactly, and is the same whether it is unpacked alone or with its like."""

import pickle
from dataclasses import fields, replace

import numpy as np

import tppquant
from tests.support.simulated import small_run
from tppquant.engine.drawings import Evidence, stacked
from tppquant.report.evidence_blocks import pack_evidence


def test_packed_and_unpacked_peaks_give_the_same_arrays_and_the_same_report():
    result = tppquant.quantify(small_run("silac-uneven") / "interact.pep.xml", max_evidence=None)
    unpacked = {row: replace(peak) for row, peak in pickle.loads(pickle.dumps(result.evidence)).items()}
    alone, stacks = list(unpacked.values()), list(stacked(list(result.evidence.values())))
    assert 5 < len(stacks) < len(alone) == sum(len(rows) for rows, _ in stacks)
    for rows, peaks in stacks:
        for field in fields(Evidence):
            np.testing.assert_array_equal(getattr(peaks, field.name), [getattr(alone[row], field.name) for row in rows])
    assert any(peak.interfered.any() for peak in alone)
    assert pack_evidence(replace(result, evidence=unpacked), np.inf) == pack_evidence(result, np.inf)
