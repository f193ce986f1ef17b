"""The table of `--reject`, and which PSMs its rows mean."""

import numpy as np
import pytest

from tppquant import TppquantError
from tppquant.formats.tables.rejections import read_rejections
from tppquant.table import text_column

PSMS = [
    ("/data/a", "s1", "AMK", "AMK", 0),
    ("/data/a", "s2", "AMK", "AMK", 0),
    ("/data/a", "s3", "AMK", "AMK", 1),
    ("/data/a", "s4", "AMK", "AM[Oxidation]K", 2),
    ("/data/a", "s4", "GGK", "GGK", -1),
    ("/data/a", "s5", "GGK", "GGK", -1),
    ("C:\\data\\b.mzML", "s1", "AMK", "AMK", 3),
]


def rejected(tmp_path, text, encoding="utf-8"):
    (tmp_path / "r.tsv").write_text(text, encoding=encoding)
    *texts, peak = zip(*PSMS, strict=True)
    psms = dict(zip(("run", "spectrum", "peptide", "modified_peptide"), map(text_column, texts), strict=True))
    psms |= {"peak": np.array(peak), "rejected": np.zeros(len(PSMS), bool)}
    notes = read_rejections(tmp_path / "r.tsv").mark(psms)
    return np.flatnonzero(psms["rejected"]).tolist(), notes


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("spectrum\ns2\n", [0, 1]),
        ("run,spectrum\nA.mzML.gz,s1\n", [0, 1]),
        ("run;spectrum\ndata/b;s1\n", [6]),
        ("spectrum\tpeptide\ns4\tGGK\n", [4]),
        ("peptide\namk\n", [0, 1, 2, 3, 6]),
        ("peptide\nAM[Oxidation]K\n", [3]),
        ("Modified peptide\nAMK\n", [0, 1, 2, 6]),
        ("run\tmodified_peptide\nb\tAMK\n", [6]),
        ("reject\trun\tspectrum\tmodified_peptide\nPeptide\ta\ts1\tAMK\n", [0, 1, 2, 6]),
        ("run\tspectrum\tmodified_peptide\tpeaks\na\ts1\tAMK\t3\n", [0, 1, 2, 6]),
        ("spectrum\trejected\ns2\tFALSE\ns3\tTRUE\ns5\t\n", [2]),
        ("My decisions\n\nspectrum,why\r\n\r\ns3,a neighbour\r\n", [2]),
        ("reject\trun\tspectrum\tpeptide\tmodified_peptide\n", []),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_row_means_a_peak_or_a_peptide(tmp_path, text, rows, encoding):
    assert rejected(tmp_path, text, encoding) == (rows, [])


def test_rows_that_fit_nothing_are_named(tmp_path):
    rows, [note] = rejected(tmp_path, "run,spectrum,peptide\nc,s1,\na,s3,AMK\na,s2,GGK\n")
    assert rows == [2] and note.endswith("2 rows, so nothing was rejected for: 2, 4.")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a table of rejections"),
        ("protein\nP1\n", "needs a column spectrum, peptide or modified_peptide"),
        ("spectrum\ns1\n", "row 2 fits several runs"),
        ("run,peptide\na,\n", "row 2: it names no peptide"),
        ("reject,peptide\npeak,AMK\n", "row 2: a peak needs the spectrum"),
        ("reject,peptide\nno,AMK\n", "row 2: reject must be peak or peptide"),
        ("rejected,peptide\nmaybe,AMK\n", "row 2: `rejected` is 'maybe', which is not true or false"),
        ("peptide,Peptide\nAMK,GGK\n", "the column `peptide` twice"),
    ],
)
def test_a_table_that_could_mean_several_things_is_refused(tmp_path, text, cause):
    with pytest.raises(TppquantError, match=f"r.tsv: .*{cause}"):
        rejected(tmp_path, text)
