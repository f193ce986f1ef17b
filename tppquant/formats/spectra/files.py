"""Tells a spectrum file's format from its content, and hands it to the right reader."""

import gzip
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from tppquant.errors import TppquantError
from tppquant.formats.find import conversion_advice, needs_conversion, tims_folder
from tppquant.formats.opening import opened, read_errors_named
from tppquant.formats.spectra.mzml import DeclinedError, read_mzml_general, read_mzml_tuned
from tppquant.formats.spectra.mzxml import read_mzxml
from tppquant.formats.spectra.tims import read_tims
from tppquant.formats.spectra.tims_tables import check_folder
from tppquant.spectra.records import Spectrum

Result = TypeVar("Result")

_SAMPLE_BYTES = 1 << 16
_ANDI, _TIMS = "netCDF", "TDF"
_MZML_ROOTS = ("indexedmzML", "mzML")
_MZXML_ROOTS = ("mzXML", "msRun")
_BINARY_SIGNATURES = (b"\x01\xa1F\x00i\x00n\x00n\x00", b"\x89HDF", b"\xd0\xcf\x11\xe0")  # Thermo, HDF5, WIFF
_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.DOTALL)
_ROOT = re.compile(rb"<(?:[\w.-]++:)?([\w.-]++)")


def read_spectrum_file(path: Path, consume: Callable[[Iterable[Spectrum]], Result], threads: int = 1) -> Result:
    """Give `consume` the file's spectra. It starts over if the tuned reader declines, so it must keep no state."""
    kind = check_spectrum_file(path)
    with read_errors_named(path):
        if kind == _TIMS:
            return consume(read_tims(tims_folder(path) or path))
        if kind == _ANDI:
            from tppquant.formats.spectra.andi import read_andi  # late: it needs scipy

            return consume(read_andi(path))
        if kind in _MZXML_ROOTS:
            return consume(read_mzxml(path, kind, threads))
        with suppress(DeclinedError), opened(path) as file:
            return consume(read_mzml_tuned(file))
        return consume(read_mzml_general(path, kind, threads))


def check_spectrum_file(path: Path) -> str:
    """Refuse at once a file that is missing, empty, cut short or of another format. Returns its root element."""
    with read_errors_named(path):
        if folder := tims_folder(path):
            check_folder(folder)
            return _TIMS
        if path.is_dir():
            vendor = needs_conversion(path)
            raise TppquantError(conversion_advice(path) if vendor else f"{path}: this is a folder, not a spectrum file")
        with opened(path) as file:
            head, compressed = file.read(_SAMPLE_BYTES), isinstance(file, gzip.GzipFile)
            if not compressed:
                file.seek(max(path.stat().st_size - _SAMPLE_BYTES, 0))
            tail = b"" if compressed else file.read()
    if not head:
        raise TppquantError(f"{path}: the file is empty")
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        if compressed:
            raise TppquantError(f"{path}: a gzipped netCDF file cannot be read; unpack it first")
        return _ANDI
    if head.startswith(_BINARY_SIGNATURES):
        raise TppquantError(conversion_advice(path))
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # enough to read the tags of UTF-16
    found = _ROOT.search(_COMMENT.sub(b"", head)) if head.startswith(b"<") else None
    root = found[1].decode() if found else ""
    if root not in _MZML_ROOTS + _MZXML_ROOTS:
        if needs_conversion(path):
            raise TppquantError(conversion_advice(path))
        seen = f"its root element is <{root[:80]}>" if root else "it does not begin as they do, or is cut short"
        raise TppquantError(f"{path}: this is not mzML, mzXML or ANDI netCDF: {seen}")
    if not compressed and not re.search(rb"</(?:[\w.-]++:)?%s\s*+>" % root.encode(), tail.replace(b"\0", b"")):
        raise TppquantError(f"{path}: the file is cut short: it does not end with </{root}>. Copy or convert it again.")
    return root
