"""The table of spiked standards."""

import pytest

from tppquant import TppquantError
from tppquant.formats.tables.standards import read_standards


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "standards.csv"
    rows = ["Protein;Peptide;Amount (fmol)", "A;AS[Phospho]DK/2;12,5", "A;AS[Phospho]DK/3;12,5", "B; LLGR ;50", ";;"]
    path.write_text("\r\n".join(rows), "utf-16", newline="")
    first, second = read_standards(path).peptides
    assert (first.sequence, first.amount_fmol, second.sequence, second.row) == ("ASDK", 12.5, "LLGR", 4)
    assert first.site_masses_da == ((2, pytest.approx(87.03203 + 79.96633, abs=1e-4)),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,value\nA,1", "needs the columns peptide and amount_fmol"),
        ("peptide,amount_pmol\nAK,1", "no column `amount_fmol`"),
        ("peptide,amount_fmol\n", "no standard|no rows"),
        ("peptide,amount_fmol\nAK,0", "row 2: amount_fmol must be over 0"),
        ("peptide,amount_fmol\nAK,", "row 2"),
        ("peptide,amount_fmol\nA[Nonsense]K,1", "row 2: .* is not a peptide"),
        ("peptide,amount_fmol\nAK,1\nAK,2", "row 3: AK is also in row 2"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    (path := tmp_path / "standards.csv").write_text(text)
    with pytest.raises(TppquantError, match=f"standards.csv: .*({cause})"):
        read_standards(path)


def test_all_wrong_rows_are_named_at_once(tmp_path):
    (path := tmp_path / "standards.csv").write_text("peptide,amount_fmol\nLLGR,5\nA?K,5\nMMK,0\nLLGR,6")
    with pytest.raises(TppquantError, match=r"row 3: .*ProForma.*\n  row 4: .*over 0.*\n  row 5: .*also in row 2"):
        read_standards(path)
