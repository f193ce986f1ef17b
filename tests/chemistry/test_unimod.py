from types import SimpleNamespace

import pytest

from tests.support.unimod import unimod_record
from tppquant.chemistry.modifications import records
from tppquant.identifications.table import DeclaredModification, Search
from tppquant.pipeline.steps.design import _modifications


@pytest.mark.parametrize("record", records().values(), ids=records())
def test_a_record_is_unimods(record):
    mass_da, sites = unimod_record(record.accession)
    assert record.composition.mass_da == pytest.approx(mass_da, abs=1e-4)
    assert sites & set(record.unimod_sites)


@pytest.mark.parametrize(
    ("declared", "names"),
    [
        ([("K", 8.014199, True), ("R", 10.008269, True)], ["Label:13C(6)15N(2)", "Label:13C(6)15N(4)"]),
        ([("K", 4.025107, True)], ["Label:2H(4)"]),
        ([("K", 28.0313, False), ("K", 4.025107, True)], ["Dimethyl", "Dimethyl:2H(4)"]),
        ([("n", 140.094963, False), ("n", 8.014199, True)], ["mTRAQ", "mTRAQ:13C(6)15N(2)"]),
        ([("Q", -17.026549, True), ("E", -18.010565, True)], ["Gln->pyro-Glu", "Glu->pyro-Glu"]),
        ([("C", 57.021464, False), ("C", -17.026549, True)], ["Carbamidomethyl", "Ammonia-loss"]),
        ([("A", 8.014199, True)], ["+8.0142"]),
    ],
)
def test_a_searched_mass_is_matched_with_its_site_and_what_it_lies_on(declared, names):
    search = Search("run", modifications=tuple(DeclaredModification(*each) for each in declared))
    assert [each.name for each in _modifications(SimpleNamespace(searches=[search]))] == names
