"""How the CPU time of each command grows where proteins share ten times as many peptides.

The commands run in this process, after a first call. Starting the program would hide the growth.
"""

import argparse
import gc
import math
import random
import re
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import tppquant

from .inputs import PEPXML, PROTXML, fresh_copy, simulated

MOST_GROWTH = 15
FASTA, DESIGN = "shared.fasta", "design.tsv"
_HIT = re.compile(r'(<search_hit [^>]*? peptide="(\w+)"[^>]*? protein=")([^"]*)("[^>]*>)')

Proteins = list[list[int]]  # the numbers of each one's peptides


def _same_eight(count: int) -> Proteins:
    return [list(range(8))] * count


def _one_in_all(count: int) -> Proteins:
    return [[0, own] for own in range(1, count + 1)]


def _web(count: int) -> Proteins:
    draw = random.Random(1)
    return [[own, (own + 1) % count, *draw.sample(range(count), 3)] for own in range(count)]


def _chain(count: int) -> Proteins:
    """A ring, so that none has a peptide of its own."""
    return [[(first + step) % count for step in range(4)] for first in range(count)]


def _family(count: int) -> Proteins:
    """A ring whose members have half their peptides in common, and so become one entry."""
    return [[0, 1, 2 + first, 2 + (first + 1) % count] for first in range(count)]


def _nested(count: int) -> Proteins:
    """They list ten times as many peptides if `count` is ten times as large."""
    return [list(range(size + 1)) for size in range(round(math.sqrt(10 * count)))]


def _isoforms(count: int) -> Proteins:
    draw = random.Random(1)
    return [draw.sample(range(24), 12) for _ in range(count)]


SHAPES: dict[str, Callable[[int], Proteins]] = {
    "the same eight peptides": _same_eight,
    "one peptide in all": _one_in_all,
    "a web": _web,
    "a chain": _chain,
    "one large family": _family,
    "nested subsets": _nested,
    "isoforms": _isoforms,
}


def write_inputs(data: Path, folder: Path, proteins: Proteins) -> None:
    """A run whose peptides are given to these proteins, those with a labelled cysteine first. Others keep their own."""
    wanted = 1 + max(map(max, proteins))
    chains = max(math.ceil(wanted / 80) * 10, 20)  # each gives about nine peptides
    fresh_copy(simulated(data, "isodtb", proteins=chains, minutes=2 + chains / 50, ms2_per_cycle=0), folder)
    text = (folder / PEPXML).read_text(encoding="utf-8")
    own_protein = {hit[2]: hit[3] for hit in _HIT.finditer(text)}
    peptides = sorted(own_protein, key=lambda peptide: "C" not in peptide)
    if len(peptides) < wanted:
        sys.exit(f"error: {folder / PEPXML} has {len(peptides)} peptides, and {wanted} are needed")
    peptides_of = defaultdict(list)
    for number, own in enumerate(proteins):
        peptides_of[f"sp|X{number:06d}|SHARED{number}_SYNTH"] = [peptides[each] for each in sorted(set(own))]
    for peptide in peptides[wanted:]:
        peptides_of[own_protein[peptide]].append(peptide)
    names_of = defaultdict(list)
    for name, sequences in peptides_of.items():
        for peptide in sequences:
            names_of[peptide].append(name)

    def renamed(hit: re.Match[str]) -> str:
        first, *others = names_of.get(hit[2], [hit[3]])
        return hit[1] + first + hit[4] + "".join(f'\n<alternative_protein protein="{name}"/>' for name in others)

    files = {
        PEPXML: _HIT.sub(renamed, text),
        PROTXML: "\n".join(_protxml_lines(peptides_of, names_of)),
        FASTA: "".join(f">{name}\nMK{''.join(sequences)}\n" for name, sequences in peptides_of.items()),
        DESIGN: f"file\tcondition\tchannel\n{PEPXML}\tcontrol\tlight\n{PEPXML}\ttreated\theavy\n",
    }
    for name, content in files.items():
        (folder / name).write_text(content, encoding="utf-8")


def _protxml_lines(peptides_of: dict[str, list[str]], names_of: dict[str, list[str]]) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<protein_summary xmlns="http://regis-web.systemsbiology.net/protXML">'
    yield f'<protein_summary_header source_files="{PEPXML}"/>'
    for number, (name, sequences) in enumerate(peptides_of.items(), 1):
        yield f'<protein_group group_number="{number}" probability="1"><protein protein_name="{name}" probability="1">'
        for peptide in sequences:
            weight = int(names_of[peptide][0] == name)
            yield f'<peptide peptide_sequence="{peptide}" initial_probability="0.99" weight="{weight}"/>'
        yield "</protein></protein_group>"
    yield "</protein_summary>"


def _run(folder: Path) -> bool:
    result = tppquant.run(folder / PEPXML, out=folder / "run", fasta=folder / FASTA, jobs=1)
    return result.sites is not None and len(result.sites["protein"]) > 0


def _compare(folder: Path) -> bool:
    # Each study is measured anew, and not resumed.
    result = tppquant.compare(folder / DESIGN, out=folder / f"study{time.time_ns()}", fasta=folder / FASTA, jobs=1)
    return result.sites is not None and len(result.sites["protein"]) > 0


def _proteins(folder: Path) -> bool:
    return bool(tppquant.annotate_proteins(folder / PROTXML).proteins["peptides"].any())


COMMANDS: dict[str, Callable[[Path], bool]] = {"run": _run, "compare": _compare, "proteins": _proteins}


def cpu_seconds(command: str, folder: Path) -> float:
    gc.collect()
    start = time.process_time()
    if not COMMANDS[command](folder):
        sys.exit(f"error: {command} quantified nothing in {folder}")
    return time.process_time() - start


def _costs(command: str, folders: list[Path], repeats: int) -> list[float]:
    """Medians, with the folders taking turns."""
    if command == "proteins":
        for folder in folders:
            tppquant.annotate_peptides(folder / PEPXML, jobs=1)
    cpu_seconds(command, folders[0])
    rounds = [[cpu_seconds(command, folder) for folder in folders] for _ in range(repeats)]
    return [statistics.median(costs) for costs in zip(*rounds, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in (("data", Path), ("scratch", Path), ("proteins", int), ("repeats", int)):
        parser.add_argument(name, type=kind)
    options = parser.parse_args()
    counts, too_slow = (options.proteins, 10 * options.proteins), []
    title = f"CPU seconds for {counts[0]:,} and {counts[1]:,} proteins"
    print(f"\n| {title:44} |" + "".join(f" {command:>13} | Growth |" for command in COMMANDS))
    print(f"|{'-' * 46}|" + f"{'-' * 14}:|-------:|" * len(COMMANDS), flush=True)
    for name, shape in SHAPES.items():
        folders = [options.scratch / f"sharing-{count}" for count in counts]
        for folder, count in zip(folders, counts, strict=True):
            write_inputs(options.data, folder, shape(count))
        row = f"| {name:44} |"
        for command in COMMANDS:
            small, large = _costs(command, folders, options.repeats)
            row += f" {f'{small:.2f}, {large:.2f}':>13} | {large / small:6.1f} |"
            if large > MOST_GROWTH * small:
                too_slow.append(f"{command} on {name}")
        print(row, flush=True)
    if too_slow:
        sys.exit(f"error: ten times the sharing took over {MOST_GROWTH} times as long for {', '.join(too_slow)}")


if __name__ == "__main__":
    main()
