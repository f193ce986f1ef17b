"""Inclusion lists as CSV: the layouts of Thermo's method editors, and a plain one."""

from pathlib import Path

import numpy as np

from tppquant.formats.tables.tsv import write_table
from tppquant.table import Table

# Each layout's headers, and what goes under them. An empty name is a column that stays empty.
_Q_EXACTIVE_WINDOW = {"CS [z]": "charge", "Polarity": "polarity", "Start [min]": "start", "End [min]": "end"}
_COMPOUND = {"Compound": "name", "Formula": "", "Adduct": "", "m/z": "mz", "z": "charge"}
_ENERGY = {"CID Collision Energy (%)": "energy"}
_WINDOW = {"t start (min)": "start", "t stop (min)": "end"}
_THERMO = {
    "q-exactive": {"Mass [m/z]": "mz", "Formula [M]": "", "Species": ""}
    | _Q_EXACTIVE_WINDOW
    | {"NCE": "energy", "Comment": "name"},
    "q-exactive-long": {"Mass [m/z]": "mz", "Formula [M]": "", "Formula type": "", "Species": ""}
    | _Q_EXACTIVE_WINDOW
    | {"(N)CE": "energy", "(N)CE type": "energy_type", "MSX ID": "", "Comment": "name"},
    "fusion": {"m/z": "mz", "z": "charge", "t start (min)": "start", "t end (min)": "end"} | _ENERGY,
    "fusion-tune3": _COMPOUND | {"Polarity": "polarity"} | _WINDOW | _ENERGY,
    "exploris": _COMPOUND | _WINDOW,
}
LAYOUTS = ("plain", *_THERMO)


def write_inclusion_list(path: Path, targets: Table, layout: str, collision_energy: float) -> list[str]:
    """Write the targets in one of `LAYOUTS`, and return warnings about what the layout cannot hold."""
    if layout == "plain":
        write_table(path, targets, delimiter="\t" if path.suffix.lower() in (".tsv", ".txt") else ",")
        return []
    rows, columns = len(targets["mz"]), dict(_THERMO[layout])
    values = {
        "": np.full(rows, "", object),
        "name": targets["name"],
        "mz": _fixed(targets["mz"], 5),
        "charge": targets["charge"],
        "polarity": np.array([text.capitalize() for text in targets["polarity"]], object),
        "start": _fixed(targets["start_minutes"], 2),
        "end": _fixed(targets["end_minutes"], 2),
        "energy": np.full(rows, float(collision_energy)),
        "energy_type": np.full(rows, "NCE", object),
        "faims": targets["faims_volts"],
    }
    notes = []
    if np.isfinite(targets["faims_volts"]).any():
        if layout == "fusion-tune3":
            columns["FAIMS CV (V)"] = "faims"
        else:
            notes.append(f"The {layout} layout has no column for the targets' FAIMS voltages; fusion-tune3 has.")
    if "Polarity" not in columns and (targets["polarity"] == "negative").any():
        notes.append(f"The {layout} layout has no column for polarity, and some targets are negative ions.")
    write_table(path, {header: values[name] for header, name in columns.items()}, delimiter=",")
    return notes


def _fixed(values: np.ndarray, decimals: int) -> np.ndarray:
    return np.array([f"{value:.{decimals}f}" for value in values.tolist()], object)
