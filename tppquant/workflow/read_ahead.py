"""Plans a large search in a second process while this one reads its spectra.

Both jobs hold Python's interpreter lock for most of their time, so threads could not overlap them.
"""

import gc
import importlib
import pickle
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.find import find_spectra
from tppquant.formats.tpp.pepxml import read_search
from tppquant.formats.tpp.slots import Slots
from tppquant.identifications.table import Psm
from tppquant.settings import Settings
from tppquant.workflow.plan import Plan, make_plan
from tppquant.workflow.sideline import on_the_side

_WORTHWHILE_BYTES = 12_000_000  # a smaller pepXML is read in less time than a process takes to start and answer
_CHUNK_BYTES, _OVERLAP_BYTES = 1 << 20, 1 << 13
_BASE_NAME = re.compile(rb'<msms_run_summary\s[^<]*?\bbase_name="([^"]*)"')


def plan_ahead(pepxml: Path, settings: Settings, folders: Sequence[Path], threads: int) -> Plan:
    """The same plan as without a second process, but with its one spectrum file already in `Plan.loaded`."""
    spectra = _only_spectrum_file(pepxml, folders) if threads > 1 else None
    if spectra is None:
        return _plan(pepxml, settings, folders)
    loaded = {}
    with on_the_side(partial(_pickled_plan, pepxml, settings, folders)) as planned:
        from tppquant.pipeline.steps.load import load_spectra

        with suppress(TppquantError):  # it comes up again if the plan does need this file
            loaded[spectra] = load_spectra(spectra, threads)
        importlib.import_module("tppquant.engine.measure")  # needed next, and the plan may not be ready yet
        pickled = planned()
    # Unpacked only now that the other process has given its memory back.
    plan = _unpickled(pickled) if pickled else _plan(pepxml, settings, folders)
    plan.loaded.update(loaded)
    return plan


def _plan(pepxml: Path, settings: Settings, folders: Sequence[Path]) -> Plan:
    slots: Slots = []
    return replace(make_plan(read_search(pepxml, slots=slots), settings, folders), slots=slots)


def _pickled_plan(pepxml: Path, settings: Settings, folders: Sequence[Path]) -> bytes:
    """The PSMs go as columns, which pickle in a third of the time."""
    gc.disable()  # nothing here is garbage, and the process ends with the answer
    plan = _plan(pepxml, settings, folders)
    return pickle.dumps((replace(plan, psms=[]), list(zip(*plan.psms, strict=True))), pickle.HIGHEST_PROTOCOL)


def _unpickled(pickled: bytes) -> Plan:
    plan, columns = pickle.loads(pickled)
    plan.psms.extend(map(partial(tuple.__new__, Psm), zip(*columns, strict=True)))
    return plan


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
