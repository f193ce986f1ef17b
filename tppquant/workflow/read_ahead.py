"""Plans a large search in a second process while this one reads its spectra.

Both jobs hold Python's interpreter lock for most of their time, so threads could not overlap them.
"""

import gc
import pickle
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.find import find_spectra
from tppquant.formats.pepxml import read_search
from tppquant.settings import Settings
from tppquant.workflow.plan import Plan, make_plan
from tppquant.workflow.workers import local_processes

_WORTHWHILE_BYTES = 12_000_000  # a smaller pepXML is read in less time than a process takes to start and answer
_CHUNK_BYTES, _OVERLAP_BYTES = 1 << 20, 1 << 13
_BASE_NAME = re.compile(rb'<msms_run_summary\s[^<]*?\bbase_name="([^"]*)"')


def plan_ahead(pepxml: Path, settings: Settings, folders: Sequence[Path], threads: int) -> Plan:
    """The same plan as without a second process, but with its one spectrum file already in `Plan.loaded`."""
    spectra = _only_spectrum_file(pepxml, folders) if threads > 1 else None
    if spectra is None:
        return make_plan(read_search(pepxml), settings, folders)
    loaded, pickled = {}, b""
    with local_processes(1) as submit:
        planned = submit(partial(_pickled_plan, pepxml, settings, folders))
        from tppquant.workflow.load import load_spectra

        with suppress(TppquantError):  # it comes up again if the plan does need this file
            loaded[spectra] = load_spectra(spectra, threads)
        with suppress(RuntimeError):  # the process was lost
            pickled = planned.result()
    # Unpacked only now that the other process has given its memory back.
    plan: Plan = pickle.loads(pickled) if pickled else make_plan(read_search(pepxml), settings, folders)
    plan.loaded.update(loaded)
    return plan


def _pickled_plan(pepxml: Path, settings: Settings, folders: Sequence[Path]) -> bytes:
    """As bytes, because the pool's own pickler takes several times as long over so many small objects."""
    gc.disable()  # nothing here is garbage, and the process ends with the answer
    return pickle.dumps(make_plan(read_search(pepxml), settings, folders), pickle.HIGHEST_PROTOCOL)


def _only_spectrum_file(pepxml: Path, folders: Sequence[Path]) -> Path | None:
    """A guess from the raw bytes. A wrong one costs only time, since the plan says which files are measured."""
    names: set[bytes] = set()
    with suppress(OSError, UnicodeDecodeError, TppquantError):
        if pepxml.stat().st_size < _WORTHWHILE_BYTES:
            return None
        with pepxml.open("rb") as file:
            chunk = b""
            while len(names) < 2 and (more := file.read(_CHUNK_BYTES)):
                chunk = chunk[-_OVERLAP_BYTES:] + more
                if b"<msms_run_summary" in chunk:
                    names.update(_BASE_NAME.findall(chunk))
        if len(names) == 1:
            return find_spectra(names.pop().decode(), "", pepxml, folders)[0]
    return None
