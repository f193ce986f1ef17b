"""Each mistake gives a non-zero exit and one message, and leaves everything as it was."""

import pytest

from tests.support.simulated import copy_of_run, small_run
from tppquant.pipeline import quantify

PEPXML, PROTXML = "interact.pep.xml", "interact.prot.xml"


@pytest.fixture
def refused(tmp_path, command, monkeypatch):
    monkeypatch.chdir(copy_of_run(tmp_path))

    def run(*arguments, code=1):
        def state():
            return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

        before, outcome = state(), command(*arguments)
        assert (outcome.code, outcome.out) == (code, "") and state() == before
        assert outcome.err.count("error:") == 1
        return outcome.err

    return run


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["run", PEPXML, "--out", "."], f"{PEPXML}: would be overwritten"),
        (["run", PEPXML, "--out", "new/.."], f"{PEPXML}: would be overwritten"),
        (["run", PEPXML, "--out", "run.mzML"], "run.mzML: cannot be made the folder"),
        (["run", PEPXML, PEPXML, "--out", "out"], "same name"),
        (["run", "absent.xml", "--out", "out"], "absent.xml: cannot be read"),
        (["run", PEPXML, "absent.xml", "--out", "out"], "absent.xml: cannot be read"),
        (["run", PROTXML, PEPXML, "--out", "out"], f"{PROTXML}: "),
        (["peptides", "run.mzML"], "run.mzML: "),
        (["peptides", PEPXML, "--label", "slilac"], "slilac"),
        (["peptides", PEPXML, "--pair", "medium/light"], "needs a triplex"),
        (["peptides", PEPXML, "--incorporation", "filtered"], "are for 18O"),
        (["peptides", PEPXML, "--incorporation", "L=0.9"], "is given for L, but the label"),
        (["peptides", PEPXML, "--incorporation", "medium:K=0.9"], "has heavy:K, heavy:R"),
        (["peptides", PEPXML, "--incorporation", "0.9", "--label", "n15"], "with --enrichment"),
        (["peptides", PEPXML, "--incorporation", "0.9,0.9,0.9"], "one or two numbers"),
        (["peptides", PEPXML, "--alone", "--label", "dimethyl"], "checks labelled amino acids"),
        (["peptides", PEPXML, "--incorporation", "90,95"], "two numbers from"),
        (["peptides", PEPXML, "--incorporation", "filterd"], "filterd: no such file; expected auto, off"),
        (["peptides", PEPXML, "--spectra", "nowhere"], "nowhere: "),
        (["peptides", PEPXML, "--settings", "absent.json"], "absent.json: cannot be read"),
        (["proteins", PROTXML], f"{PEPXML}: holds no ratios yet"),
        (["proteins", PEPXML], f"{PEPXML}: "),
    ],
)
def test_a_mistake_is_named(refused, arguments, said):
    assert said in refused(*arguments)


@pytest.mark.parametrize(
    "option", ["--ppm=0", "--ppm=nan", "--jobs=0", "--scans=x", "--min-probability=2", "--pair=heavy"]
)
def test_a_bad_option_is_a_usage_error(refused, option):
    assert f"argument {option.partition('=')[0]}: expected" in refused("peptides", PEPXML, option, code=2)


def test_a_link_in_the_results_folder_does_not_lead_back_to_the_input(refused, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / PROTXML).symlink_to(tmp_path / PROTXML)
    assert f"{PROTXML}: would be overwritten" in refused("run", PEPXML, PROTXML, "--out", "out")


def test_one_source_without_ratios_among_several(refused, command, tmp_path):
    (tmp_path / "second.pep.xml").write_bytes((tmp_path / PEPXML).read_bytes())
    (tmp_path / PROTXML).write_text((tmp_path / PROTXML).read_text().replace(PEPXML, f"{PEPXML}+second.pep.xml"))
    command("peptides", PEPXML)
    assert "second.pep.xml: holds no ratios yet" in refused("proteins", PROTXML)


def test_the_protxml_of_another_search(refused):
    assert "belongs to another search" in refused("run", PEPXML, small_run(seed=2) / PROTXML, "--out", "out")


@pytest.mark.parametrize("arguments", [["peptides", PEPXML], ["run", PEPXML, "--out", "out"]])
def test_ctrl_c(refused, monkeypatch, arguments):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(quantify, "measure_sample", interrupted)
    assert f"{PEPXML}: interrupted; the file is unchanged" in refused(*arguments, code=130)
