"""Tiny mzML, mzXML and ANDI files, written out by hand so that a test can change any part."""

import base64
import zlib

import numpy as np
from scipy.io import netcdf_file

MZ, INTENSITY = "MS:1000514", "MS:1000515"
CENTROID, PROFILE, NEGATIVE = "MS:1000127", "MS:1000128", "MS:1000129"
PEAKS = ([400.25, 500.5, 600.75], [10.0, 30.0, 20.0])
_WIDTHS = {"<f8": "MS:1000523", "<f4": "MS:1000521", "<i4": "MS:1000519", "<i8": "MS:1000522"}


def term(accession, value="", name="a term", unit=None):
    unit = f' unitCvRef="UO" unitAccession="{unit}"' if unit else ""
    return f'<cvParam cvRef="MS" accession="{accession}" name="{name}" value="{value}"{unit}/>'


def encoded(values, dtype, compress):
    data = np.asarray(values, dtype).tobytes()
    return base64.b64encode(zlib.compress(data) if compress else data).decode()


def array(kind, values, dtype="<f8", compress=True, text=None, compression=None):
    compression = compression or term("MS:1000574" if compress else "MS:1000576")
    text = encoded(values, dtype, compress) if text is None else text
    terms = term(_WIDTHS[dtype]) + compression + term(kind)
    return f'<binaryDataArray encodedLength="{len(text)}">{terms}<binary>{text}</binary></binaryDataArray>'


def spectrum(scan, seconds, level=1, peaks=PEAKS, *, terms="", scan_terms="", precursor=None, parent=None, **changes):
    """`scan` is a number or a whole id. `changes` may hold arrays, length, unit, volts and configuration."""
    native_id = f"scan={scan}" if isinstance(scan, int) else scan
    arrays = changes.get("arrays", array(MZ, peaks[0]) + array(INTENSITY, peaks[1], "<f4"))
    terms += term("MS:1000511", level) if level else ""
    terms += term("MS:1001581", changes["volts"]) if changes.get("volts") else ""
    time = "" if seconds is None else term("MS:1000016", seconds, unit=changes.get("unit", "UO:0000010"))
    analyser = f' instrumentConfigurationRef="{changes["configuration"]}"' if "configuration" in changes else ""
    reference = f' spectrumRef="scan={parent}"' if parent else ""
    ion = f"<selectedIonList><selectedIon>{term('MS:1000744', precursor)}</selectedIon></selectedIonList>"
    precursors = f"<precursorList><precursor{reference}>{ion}</precursor></precursorList>" if precursor else ""
    return (
        f'<spectrum index="0" id="{native_id}" defaultArrayLength="{changes.get("length", len(peaks[0]))}">\n{terms}\n'
        f"<scanList><scan{analyser}>{time}{scan_terms}</scan></scanList>{precursors}\n"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList>\n</spectrum>\n"
    )


def mzml(*spectra, header="", prologue="", after=""):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n{prologue}<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">'
        f'{header}\n<run id="r" defaultInstrumentConfigurationRef="A">\n<spectrumList count="1">\n{"".join(spectra)}'
        f"</spectrumList>{after}\n</run>\n</mzML>\n"
    )


def scan(num, seconds, level=1, peaks=PEAKS, *, attributes="", before="", inside="", count=None):
    text = encoded(np.column_stack(peaks).ravel(), ">f4", False)
    return (
        f'<scan num="{num}" msLevel="{level}" peaksCount="{len(peaks[0]) if count is None else count}" '
        f'retentionTime="PT{seconds}S" {attributes}>{before}\n'
        f'<peaks precision="32" byteOrder="network" pairOrder="m/z-int">{text}</peaks>{inside}\n</scan>\n'
    )


def mzxml(*scans, prologue=""):
    return f'<?xml version="1.0" encoding="utf-8"?>\n{prologue}<mzXML><msRun>\n{"".join(scans)}</msRun></mzXML>\n'


def write_andi(path, seconds, starts, mz, intensity, scale=1.0):
    with netcdf_file(path, "w") as file:
        file.experiment_type = "Centroided Mass Spectrum"
        file.createDimension("scan_number", len(seconds))
        file.createDimension("point_number", len(mz))
        file.createVariable("scan_acquisition_time", "d", ("scan_number",))[:] = seconds
        file.createVariable("scan_index", "i", ("scan_number",))[:] = starts
        file.createVariable("intensity_values", "i", ("point_number",))[:] = intensity
        masses = file.createVariable("mass_values", "f", ("point_number",))
        masses[:], masses.scale_factor = mz, scale
    return path


def saved(folder, text, name="run.mzML"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def peaks_of(scans, at):
    window = slice(scans.starts[at], scans.stops[at])
    return scans.mz[window].tolist(), scans.intensity[window].tolist()


def plain(spectra):
    """A reader's records with their arrays decoded, in a form that `==` can compare."""
    return [
        (
            repr(each._replace(decode=None, decode_mobility=None)),
            each.decode and [values.tobytes() for values in each.decode()],
            each.decode_mobility and each.decode_mobility().tobytes(),
        )
        for each in spectra
    ]
