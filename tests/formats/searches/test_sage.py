"""Sage's further hits, and its Parquet."""

import pandas as pd
import pytest
from yardstick.other_formats import sage_row

from tests.support.other_searches import PSMS, table_text
from tppquant import Settings, TppquantError
from tppquant.formats.searches import read_search
from tppquant.labels.assignment import label_psms
from tppquant.status import Status

FIRST = PSMS[0]
ISOBARIC = FIRST._replace(sequence="LEVISK")
BESIDE = FIRST._replace(sequence="EDVISK", calculated_da=689.359570)


def read(folder, psms, *changes):
    (path := folder / "results.sage.tsv").write_text(table_text("results.sage.tsv", psms, dict(enumerate(changes))))
    return read_search(path)


def hit(rank, hyperscore, delta_best):
    return {"rank": rank, "hyperscore": hyperscore, "delta_best": delta_best}


def test_every_round_of_a_chimeric_search_is_a_peptide_with_its_own_precursor(tmp_path):
    psms = read(tmp_path, [FIRST, ISOBARIC, BESIDE], hit(1, 40, 0), hit(2, 30, 0), hit(3, 20, 0))
    assert psms.spectrum.tolist() == ["run.00011.00011.2", "run.00011.00011.2_rank2", "run.00011.00011.2_rank3"]
    assert psms.precursor_mass_da == pytest.approx([687.4170, 687.4170, 689.3596], abs=1e-4)
    assert label_psms(psms, Settings(label="none")).status.tolist() == [Status.QUANTIFIED] * 3


@pytest.mark.parametrize("second", [hit(2, 30, 10), hit(2, 40, 0)])
def test_a_runner_up_for_the_same_ion_is_left_out(tmp_path, second):
    assert read(tmp_path, [FIRST, ISOBARIC], hit(1, 40, 0), second).sequence.tolist() == ["ELVISK"]


def test_another_ion_in_a_wide_window_is_kept_but_not_its_runner_up(tmp_path):
    psms = [FIRST, BESIDE, BESIDE._replace(sequence="DEVISK")]
    assert read(tmp_path, psms, hit(1, 40, 0), hit(2, 30, 10), hit(3, 29, 11)).sequence.tolist() == ["ELVISK", "EDVISK"]


def test_an_open_search_keeps_its_mass_differences(tmp_path):
    psms = [FIRST, FIRST._replace(sequence="ELVSK", calculated_da=574.332627)]
    assert len(read(tmp_path, psms, hit(1, 40, 0), hit(2, 30, 10))) == 1
    chimeric = label_psms(read(tmp_path, psms, hit(1, 40, 0), hit(2, 30, 0)), Settings(label="none"))
    assert chimeric.status.tolist() == [Status.QUANTIFIED, Status.PRECURSOR_MISMATCH]


def parquet(folder, **changes):
    table = pd.DataFrame(map(sage_row, PSMS)).astype(dict.fromkeys(("expmass", "calcmass", "rt"), float))
    table.assign(**changes).to_parquet(path := folder / "a.parquet")
    return path


def test_parquet_has_typed_columns(tmp_path):
    psms = read_search(
        parquet(tmp_path, is_decoy=[False, True, None], proteins=[["A"], ["A", "B"], []], scannr=[1, 2, 3])
    )
    assert psms.decoy.tolist() == [False, True, False] and psms.scan.tolist() == [1, 2, 3]
    assert psms.proteins.tolist() == [("A",), ("A", "B"), ("ACDMR",)]
    assert psms.retention_seconds == pytest.approx([psm.seconds for psm in PSMS])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"charge": [2, 2.5, 2]}, "row 2: `charge` is '2.5', which is not a whole number"),
        ({"charge": ["2", "2", "x"]}, "row 3: `charge` is 'x'"),
        ({"peptide": ["A", None, "A"]}, "row 2: `peptide` has no value"),
        ({"filename": [{"a": 1}] * 3}, "a.parquet: "),
    ],
)
def test_a_bad_cell_of_a_parquet_is_named(tmp_path, changes, cause):
    with pytest.raises(TppquantError, match=cause):
        read_search(parquet(tmp_path, **changes))


def test_a_parquet_that_is_cut_short_or_holds_something_else(tmp_path):
    path = parquet(tmp_path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(TppquantError, match="damaged or cut short"):
        read_search(path)
    pd.DataFrame({"intensity": [1.0]}).to_parquet(path)
    with pytest.raises(TppquantError, match=r"not Sage's results\.sage\.parquet"):
        read_search(path)
