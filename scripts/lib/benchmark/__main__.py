"""Seconds and peak memory of tppquant beside pymzml's bare MS1 read and, if it is given, XPRESS."""

import argparse
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from environment import ROOT

from .inputs import PEPXML, PROTXML, SPECTRA, count_lines_with, fresh_copy, repeated, simulated
from .meter import Command, Cost, measure, run

TPPQUANT = Path(sys.executable).with_name("tppquant")
PARTS = ("large", "profile", "scaling", "start")
_BARE_READ = """
import sys, pymzml
points = sum(len(each.mz) + len(each.i) for each in pymzml.run.Reader(sys.argv[1]) if each.ms_level == 1)
sys.exit(not points)
"""


@dataclass(frozen=True)
class Bench:
    data: Path
    scratch: Path
    xpress: Path | None
    repeats: int
    size: float

    def large(self) -> None:
        self._beside_others("Centroid run", self._large_run(1))

    def profile(self) -> None:
        self._beside_others("Profile run", self._large_run(1, profile=True, chemical_peaks=1000))

    def scaling(self) -> None:
        one_run = simulated(self.data, "mtraq")
        runs = max(round(3 * self.size), 1)
        print_header("Ten times the work", "Growth")
        self._tenfold([self._peptides(self._large_run(share), "PSMs") for share in (0.1, 1)])
        self._tenfold([self._peptides(repeated(one_run, count), "runs") for count in (runs, 10 * runs)])
        self._tenfold([self._proteins(self._large_run(share, ms2_per_cycle=0)) for share in (0.275, 2.75)])

    def start(self) -> None:
        print_header("Starting up", "Extra seconds")
        print_row(
            "tppquant --help", measure([Command("help", [TPPQUANT, "--help"], self.scratch)], self.repeats)[0], ""
        )
        for kind, scenario in (("centroid", "silac"), ("profile", "silac-profile")):
            command = self._peptides(simulated(self.data, scenario), "PSMs")
            command = replace(command, variables={"NUMBA_CACHE_DIR": str(self.scratch / f"kernels-{kind}")})
            first, (later,) = run(command, watch_memory=True), measure([command], self.repeats)
            print_row(f"{kind}, {command.name}, first ever", first, f"{first.seconds - later.seconds:.1f}")
            print_row(f"{kind}, {command.name}, after that", later, "")

    def _large_run(self, share: float, **changes: float) -> Path:
        """The yardstick's large run, or a longer or shorter one that is as crowded."""
        share = max(share * self.size, 0.02)
        return simulated(self.data, "large", proteins=round(4000 * share), minutes=120 * share, **changes)

    def _beside_others(self, title: str, source: Path) -> None:
        ours = self._peptides(source, "PSMs")
        commands = [
            replace(ours, name="tppquant peptides"),
            replace(ours, name="tppquant peptides --jobs 1", arguments=[*ours.arguments, "--jobs", "1"]),
            Command("pymzml, only reading MS1", [sys.executable, "-c", _BARE_READ, SPECTRA], source),
        ]
        if self.xpress:
            flags = (source / "xpress_flags.txt").read_text().split()
            arguments: list[str | Path] = [self.xpress / "XPressPeptideParser", ours.folder / PEPXML, *flags]
            commands.append(replace(ours, name="XPRESS", arguments=arguments))
        print_header(f"{title}: {(source / SPECTRA).stat().st_size / 1e6:,.0f} MB, {ours.name}", "Times ours")
        costs = measure(commands, self.repeats)
        for command, cost in zip(commands, costs, strict=True):
            print_row(command.name, cost, f"{cost.seconds / costs[0].seconds:.2f}")

    def _tenfold(self, commands: Sequence[Command]) -> None:
        small, large = measure(commands, self.repeats)
        print_row(commands[0].name, small, "")
        print_row(commands[1].name, large, f"{large.seconds / small.seconds:.1f}")

    def _peptides(self, source: Path, unit: str) -> Command:
        folder = self.scratch / source.name
        psms = count_lines_with(source / PEPXML, b"<spectrum_query")
        return Command(
            f"{psms:,} PSMs" if unit == "PSMs" else f"{len(list(source.glob('*.mzML')))} runs, {psms:,} PSMs",
            [TPPQUANT, "peptides", PEPXML],
            folder,
            prepare=partial(fresh_copy, source, folder),
            check=lambda: count_lines_with(folder / PEPXML, b"<xpressratio_result") > psms / 2,
        )

    def _proteins(self, source: Path) -> Command:
        run(peptides := self._peptides(source, "PSMs"))
        protxml = peptides.folder / PROTXML
        proteins = count_lines_with(protxml, b"<protein ")
        return Command(
            f"protein step, {proteins:,} proteins",
            [TPPQUANT, "proteins", PROTXML],
            peptides.folder,
            prepare=partial(shutil.copyfile, source / PROTXML, protxml),
            check=lambda: count_lines_with(protxml, b"<XPressRatio") > proteins / 2,
        )


def print_header(title: str, comparison: str) -> None:
    print(f"\n| {title:44} | Seconds | CPU seconds | Peak MB | {comparison:>13} |")
    print(f"|{'-' * 46}|--------:|------------:|--------:|--------------:|", flush=True)


def print_row(name: str, cost: Cost, comparison: str) -> None:
    figures = f"{cost.seconds:7.2f} | {cost.cpu_seconds:11.2f} | {cost.megabytes:7.0f}"
    print(f"| {name:44} | {figures} | {comparison:>13} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}, or all; default: large")
    parser.add_argument("--xpress", type=Path, metavar="DIR", help="the folder that holds XPressPeptideParser")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of each command; default: 3")
    parser.add_argument("--size", type=float, default=1.0, help="a factor on the length of the runs; default: 1")
    default_data = ROOT / "build" / "benchmark"
    parser.add_argument("--data", type=Path, default=default_data, metavar="DIR", help="keeps the inputs, up to 5 GB")
    options = parser.parse_args()
    if unknown := {*options.parts} - {*PARTS, "all"}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if options.repeats < 1 or not options.size >= 0.05:
        parser.error("--repeats must be at least 1, and --size at least 0.05")
    if options.xpress and not os.access(options.xpress / "XPressPeptideParser", os.X_OK):
        parser.error(f"{options.xpress} holds no XPressPeptideParser")
    options.data.mkdir(parents=True, exist_ok=True)
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}", end="")
    print(f", load {os.getloadavg()[0]:.1f} before starting", flush=True)
    data, xpress = options.data.resolve(), options.xpress and options.xpress.resolve()
    with tempfile.TemporaryDirectory(dir=data) as scratch:
        bench = Bench(data, Path(scratch), xpress, options.repeats, options.size)
        for part in PARTS if "all" in options.parts else options.parts or ["large"]:
            getattr(bench, part)()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
