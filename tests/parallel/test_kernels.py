"""Kernels are compiled once, and later processes only load them."""

import subprocess
import sys

PROGRAM = """
import sys
import numpy as np
from tppquant.parallel.kernels import kernel

@kernel
def roots(values):
    return np.sqrt(values)

print(roots(np.array([4.0, 9.0])).tolist(), "numba.np.arraymath" in sys.modules)
"""


def test_a_stored_kernel_runs_without_the_compiler(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    first, second = (subprocess.check_output([sys.executable, program], text=True).strip() for _ in range(2))
    assert (first, second) == ("[2.0, 3.0] True", "[2.0, 3.0] False")
