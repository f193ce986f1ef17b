"""The code is told by its content."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tppquant
from tppquant.sources import code_digest


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(tppquant.__file__).parent, tmp_path / "tppquant", ignore=ignored)


def digest_of(package, first=""):
    program = f"import tppquant\n{first}\nfrom tppquant.sources import code_digest\nprint(code_digest())"
    return subprocess.check_output([sys.executable, "-c", program], cwd=package.parent, text=True).strip()


def test_the_place_and_the_line_ends_do_not_count_but_one_character_does(copy):
    module = copy / "ratio" / "envelope" / "priors.py"
    module.write_bytes(module.read_bytes().replace(b"\n", b"\r\n"))
    assert digest_of(copy) == code_digest()
    module.write_bytes(module.read_bytes().replace(b"1", b"2", 1))
    assert digest_of(copy) != code_digest()


def test_a_process_that_was_upgraded_while_it_ran_is_neither_the_old_code_nor_the_new(copy):
    upgrade = "import time; time.sleep(0.05); open('tppquant/robust.py', 'a').write('# new')"
    assert digest_of(copy, upgrade) not in (code_digest(), digest_of(copy))
