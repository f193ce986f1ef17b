"""`tppquant shims`."""

import os
import subprocess
import sys

import pytest

from tests.support.documents import elements, pepxml, protxml, saved, write_made_up_psms
from tppquant.cli import main
from tppquant.pipeline.shims import install_shims

SUFFIX = ".exe" if sys.platform == "win32" else ""
PEPTIDE, PROTEIN = f"XPressPeptideParser{SUFFIX}", f"XPressProteinRatioParser{SUFFIX}"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="shell scripts and links")


def shims(folder, *options):
    assert main(["shims", str(folder), *options]) == 0
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@posix_only
def test_they_run_whichever_python_is_first_on_path(tmp_path):
    shims(tmp_path / "TPP bin")
    for name in ("python", "python3"):
        saved(tmp_path, "#!/bin/sh\nexit 9\n", name).chmod(0o755)
    saved(tmp_path, "raise SystemExit(9)", "numpy.py")  # nor do the user's own scripts get in the way
    write_made_up_psms(saved(tmp_path, pepxml()))
    path = saved(tmp_path, protxml(), "it's a.prot.xml")
    environment = os.environ | {"PATH": f"{tmp_path}:{tmp_path / 'TPP bin'}"}

    def call(*words):
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True).returncode

    assert (call(PEPTIDE, "-versioncheck"), call(PEPTIDE), call(PROTEIN, path.name)) == (0, 1, 0)
    assert elements(path, "XPressRatio")[0].get("ratio_mean") == "4.0000"


@posix_only
def test_python_may_live_in_a_folder_with_a_space(tmp_path, monkeypatch):
    (tmp_path / "my env").symlink_to(sys.prefix)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "my env" / os.path.relpath(sys.executable, sys.prefix)))
    assert b"my env" in shims(tmp_path / "bin")[PEPTIDE]
    assert b"tppquant" in subprocess.check_output([tmp_path / "bin" / PEPTIDE, "-versioncheck"])


def test_originals_survive_a_second_install_and_come_back(tmp_path):
    originals = {PEPTIDE: b"peptide program", PROTEIN: b"protein program"}
    for name, data in originals.items():
        saved(tmp_path, data, name)
    first = shims(tmp_path)
    assert first[f"XPressPeptideParser.original{SUFFIX}"] == originals[PEPTIDE] != first[PEPTIDE]
    assert shims(tmp_path).keys() == first.keys()
    assert shims(tmp_path, "--remove") == originals


def test_an_upgrade_of_tpp_over_the_shims_loses_neither_version(tmp_path):
    for version in (b"old", b"new"):
        saved(tmp_path, version, PEPTIDE)
        shims(tmp_path)
    assert shims(tmp_path, "--remove") == {PEPTIDE: b"new", f"XPressPeptideParser.original{SUFFIX}": b"old"}


def test_remove_never_touches_a_program_that_is_not_ours(tmp_path, capsys):
    saved(tmp_path, b"theirs", PEPTIDE)
    assert main(["shims", str(tmp_path), "--remove"]) == 1
    assert "holds no tppquant shims" in capsys.readouterr().err
    assert (tmp_path / PEPTIDE).read_bytes() == b"theirs"


@posix_only
def test_an_original_that_is_a_link_is_not_written_through(tmp_path):
    real = saved(tmp_path, b"theirs", "real")
    (tmp_path / PEPTIDE).symlink_to(real)
    assert shims(tmp_path)["real"] == b"theirs"
    shims(tmp_path, "--remove")
    assert (tmp_path / PEPTIDE).readlink() == real


def test_a_folder_without_xpress_is_pointed_out(tmp_path):
    assert "XPRESS was not in this folder" in install_shims(tmp_path / "bim")[-1]
    (tmp_path / "XPressPeptideParser").write_text("original")
    assert not any("was not in" in line for line in install_shims(tmp_path))
