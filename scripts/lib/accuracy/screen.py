"""The hits of a simulated competition screen."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from yardstick.screen_scores import score_screen
from yardstick.screens import Screen, write_screen

import tppquant

HEADER = ("Seed", "Fully competed: hits", "Unchanged: hits", "Pairs: false", "One-sided: false")


def rows(seeds: list[int]) -> Iterator[list[str]]:
    """The sites that are hits, and the transfers that are false."""
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write_screen(Screen(seed=seed), folder)
            tppquant.compare(folder / "design.tsv", fasta=folder / "simulated.fasta", out=folder / "out", report=False)
            counts = score_screen(folder, folder / "out")
        hits = [f"{counts[f'{kind}_hits']} of {counts[kind]:,}" for kind in ("competed", "unchanged")]
        false = [f"{counts[f'false_{kind}']} of {counts[kind]:,}" for kind in ("pairs", "one_sided")]
        yield [str(seed), *hits, *false]
