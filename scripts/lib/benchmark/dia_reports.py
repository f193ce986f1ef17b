"""Writes large reports of DIA-NN: plexDIA and label-free, with the columns of version 2, as Parquet and as text."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet
from yardstick.chemistry import FREQUENCY, LABELS, PROTON, monoisotopic_mass, peptide_formulas

_RUNS = 10
_OTHER_NUMBERS = 44  # quantities and scores that we do not read


def write_reports(rows: int, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, label in (("mtraq", "mtraq-triplex"), ("label-free", "none")):
        first = _run(label, rows)
        options = csv.WriteOptions(delimiter="\t", quoting_style="none")
        with (
            parquet.ParquetWriter(folder / f"{name}.parquet", first.schema, compression="zstd") as packed,
            csv.CSVWriter(folder / f"{name}.tsv", first.schema, write_options=options) as text,
        ):
            for number in range(_RUNS):
                table = first.set_column(0, "Run", pa.repeat(f"sample_{number}", len(first)))
                times = first["RT"].to_numpy() + np.float32(number / 100)
                table = table.set_column(table.column_names.index("RT"), "RT", pa.array(times))
                packed.write_table(table)
                text.write_table(table)


def _run(label_name: str, rows: int) -> pa.Table:
    rng, label = np.random.default_rng(1), LABELS[label_name]
    channels = ["0", "4", "8"] if label.heavy else [""]
    count = -(-rows // _RUNS // len(channels))
    letters = rng.choice([each for each in FREQUENCY if each not in "KRC"], (count, 20))
    sequences = ["".join(row[: 8 + at % 13]) + "KR"[at % 2] for at, row in enumerate(letters)]
    tagged = [f"(mTRAQ){each}".replace("K", "K(mTRAQ)") if label.heavy else each for each in sequences]
    masses = [list(map(monoisotopic_mass, peptide_formulas(sequences, label, name))) for name in label.channels]
    proteins, minutes = np.arange(count) // 12, np.tile(rng.uniform(5, 115, count), len(channels))

    def each_channel(texts: list[str]) -> list[str]:
        return texts * len(channels)

    groups, ids = each_channel([f"P{number:05}" for number in proteins]), each_channel([f"{each}2" for each in tagged])
    texts = {
        "Run": [""] * len(minutes),
        "Channel": np.repeat(channels, count),
        "Precursor.Id": ids,
        "Modified.Sequence": each_channel(tagged),
        "Stripped.Sequence": each_channel(sequences),
        "Precursor.Charge": np.full(len(minutes), 2),
        "Decoy": np.zeros(len(minutes), int),
        "Protein.Ids": groups,
        "Protein.Group": groups,
        "Protein.Names": [f"{name}_HUMAN" for name in groups],
        "Genes": [f"G{name}" for name in groups],
        "Site.Occupancy.Probabilities": ids,
        "Protein.Sites": each_channel([f"[{groups[at]}:{each[0]}{at % 900 + 1}]" for at, each in enumerate(sequences)]),
    }
    scores = ("Q.Value", "Global.Q.Value", "Channel.Q.Value", "Translated.Q.Value", "Global.PG.Q.Value")
    others = ("Precursor.Quantity", "PTM.Site.Confidence", *(f"Other.{at}" for at in range(_OTHER_NUMBERS)))
    numbers = {"Precursor.Mz": np.ravel(masses) / 2 + PROTON, "RT": minutes}
    numbers |= {"RT.Start": minutes - 0.1, "RT.Stop": minutes + 0.2}
    numbers |= {name: rng.uniform(0, 0.01, len(minutes)) for name in scores}
    numbers |= {name: rng.random(len(minutes)) for name in others}
    return pa.table(texts | {name: values.astype(np.float32) for name, values in numbers.items()})
