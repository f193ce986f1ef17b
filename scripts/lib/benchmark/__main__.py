"""Seconds and peak memory of tppquant beside pymzml's bare MS1 read and, if it is given, XPRESS."""

import argparse
import hashlib
import os
import platform
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from environment import ROOT

from .cores import print_shares, shares_of_work
from .inputs import (
    PEPXML,
    PROTXML,
    SPECTRA,
    count_lines_with,
    deep_study,
    dia_reports,
    encoded,
    fresh_copy,
    repeated,
    searches,
    simulated,
    study_design,
    timstof_run,
)
from .meter import Command, Cost, measure, run

TPPQUANT = Path(sys.executable).with_name("tppquant")
PARTS = (
    *("large", "cores", "start", "encodings", "searches", "dia", "timstof", "study", "label-free", "page", "profile"),
    *("scaling", "sharing"),
)
Tables = dict[int, dict[str, bytes]]  # by the number of runs: the digest of each table
_BARE_READ = """
import sys, pymzml
points = sum(len(each.mz) + len(each.i) for each in pymzml.run.Reader(sys.argv[1]) if each.ms_level == 1)
sys.exit(not points)
"""
_OUR_READ = """
import pathlib, sys
from tppquant.pipeline.steps.load import load_spectra
load_spectra(pathlib.Path(sys.argv[1]), int(sys.argv[2]))
"""
_READ_SEARCH = """
import pathlib, sys
from tppquant.formats.searches import read_search
sys.exit(len(read_search(pathlib.Path(sys.argv[1]))) < int(sys.argv[2]))
"""
_TEN_AT_ONCE = """
import subprocess, sys
started = [subprocess.Popen([*sys.argv[1:], "--out", f"results{number}"]) for number in range(10)]
sys.exit(max([process.wait() != 0 for process in started]))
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

    def cores(self) -> None:
        source = self._large_run(1)
        peptides = self._peptides(source, "PSMs")
        commands = [replace(peptides, name="tppquant peptides"), self._run(source)]
        print_shares(peptides.name, {command.name: shares_of_work(command, self.repeats) for command in commands})

    def profile(self) -> None:
        self._beside_others("Profile run", self._large_run(1, profile=True, chemical_peaks=1000))

    def scaling(self) -> None:
        one_run = simulated(self.data, "mtraq")
        runs = max(round(3 * self.size), 1)
        print_header("Ten times the work", "Growth")
        self._tenfold([self._peptides(self._large_run(share), "PSMs") for share in (0.1, 1)])
        self._tenfold([self._peptides(repeated(one_run, count), "runs") for count in (runs, 10 * runs)])
        self._tenfold([self._proteins(self._large_run(share, ms2_per_cycle=0)) for share in (0.275, 2.75)])

    def sharing(self) -> None:
        """In another process, so that this one stays small."""
        arguments = map(str, (self.data, self.scratch, round(1000 * self.size), self.repeats))
        variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # as the command sets it
        done = subprocess.run([sys.executable, "-m", "benchmark.sharing", *arguments], env=variables)
        if done.returncode:
            sys.exit(done.returncode)

    def start(self) -> None:
        """A cold command has an empty folder for the compiled code."""
        source, cache = self._large_run(1), self.scratch / "kernels"
        variables = {"NUMBA_CACHE_DIR": str(cache)}

        def cold(command: Command) -> Command:
            def prepare() -> None:
                shutil.rmtree(cache, ignore_errors=True)
                command.prepare()

            return replace(command, name=f"{command.name}, cold", prepare=prepare, variables=variables)

        whole, check = self._run(source), Command("tppquant check", [TPPQUANT, "check"], self.scratch)
        commands = [_bare_read(source), whole, cold(whole), check, cold(check)]
        read, *costs = measure(commands, self.repeats)
        print_header("The first run", "Extra, in reads")
        print_row(commands[0].name, read, "")
        for command, cost, warm in zip(commands[1:], costs, [None, costs[0], None, costs[2]], strict=True):
            print_row(command.name, cost, f"{(cost.seconds - warm.seconds) / read.seconds:.2f}" if warm else "")
        small = self._run(simulated(self.data, "silac"))
        arguments = [sys.executable, "-c", _TEN_AT_ONCE, TPPQUANT, "run", PEPXML]
        ten = replace(
            small, name="ten small runs at once", arguments=arguments, check=partial(_ten_agree, small.folder)
        )
        print_row(cold(ten).name, run(cold(ten), watch_memory=True), "")
        stored = {path: path.stat().st_mtime_ns for path in cache.rglob("*.kernel")}
        print_row(f"{ten.name}, after that", run(replace(ten, variables=variables), watch_memory=True), "")
        if not stored or stored != {path: path.stat().st_mtime_ns for path in cache.rglob("*.kernel")}:
            sys.exit("error: ten cold runs left a cache that had to be compiled again")
        print_row(
            "tppquant --help", measure([Command("help", [TPPQUANT, "--help"], self.scratch)], self.repeats)[0], ""
        )

    def encodings(self) -> None:
        source = self._large_run(1)
        forms = ["gzip", *["mzXML"] * bool(shutil.which("msconvert")), "declined"]
        folders = {"plain mzML": source} | {form: encoded(source, form) for form in forms}
        steps = [replace(self._peptides(folder, "PSMs"), name=form) for form, folder in folders.items()]
        reads = [
            Command(form, [sys.executable, "-c", _OUR_READ, next(folder.glob("run.mz*")), str(os.cpu_count())], folder)
            for form, folder in folders.items()
        ]
        for title, commands in (("tppquant peptides", steps), ("Only reading the spectra", reads)):
            print_header(title, "Times plain")
            costs = measure(commands, self.repeats)
            for command, cost in zip(commands, costs, strict=True):
                print_row(command.name, cost, f"{cost.seconds / costs[0].seconds:.2f}")

    def searches(self) -> None:
        source, psms = self._large_run(1), round(500_000 * self.size)
        folder = searches(source, psms)
        groups = {psms: [folder / name for name in (PEPXML, "results.sage.tsv", "psm.tsv", "msms.txt", "plain.tsv")]}
        groups[count_lines_with(source / PEPXML, b"<spectrum_query")] = [source / PEPXML, *folder.glob("*.mzid")]
        for count, paths in groups.items():
            print_header(f"Only reading {count:,} PSMs or more", "Times pepXML")
            commands = [
                Command(path.name, [sys.executable, "-c", _READ_SEARCH, path, str(count)], folder) for path in paths
            ]
            costs = measure(commands, self.repeats)
            for path, cost in zip(paths, costs, strict=True):
                name = f"{path.name}, {path.stat().st_size / 1e6:,.0f} MB"
                print_row(name, cost, f"{cost.seconds / costs[0].seconds:.2f}")

    def dia(self) -> None:
        rows = round(2_000_000 * self.size)
        print_header(f"Only reading {rows:,} rows of DIA-NN", "")
        for path in sorted(dia_reports(self.data, rows).iterdir()):
            command = Command(path.name, [sys.executable, "-c", _READ_SEARCH, path, str(rows // 3)], path.parent)
            print_row(f"{path.name}, {path.stat().st_size / 1e6:,.0f} MB", measure([command], self.repeats)[0], "")

    def timstof(self) -> None:
        source, results = timstof_run(self.data, self.size), self.scratch / "timstof"
        with closing(sqlite3.connect(source / "run.d" / "analysis.tdf")) as tables:
            frames, points = tables.execute("SELECT COUNT(*), AVG(NumPeaks) FROM Frames WHERE MsMsType = 0").fetchone()
        psms = count_lines_with(source / PEPXML, b"<spectrum_query")
        print_header(f"{frames:,} frames of {points:,.0f} points, {psms:,} PSMs", "")
        arguments: list[str | Path] = [TPPQUANT, "run", source / PEPXML, source / PROTXML, "--out", results]
        commands = [
            Command(
                "only reading the .d folder", [sys.executable, "-c", _OUR_READ, "run.d", str(os.cpu_count())], source
            ),
            Command(
                "tppquant run", arguments, self.scratch, check=(results / "report.html").exists, sample_seconds=0.2
            ),
        ]
        for command, cost in zip(commands, measure(commands, self.repeats), strict=True):
            print_row(command.name, cost, "")

    def study(self) -> None:
        """Each is run once, with its memory watched. A cluster's includes its scheduler and workers."""
        cluster: list[str | Path] = [sys.executable, Path(__file__).with_name("on_cluster.py")]
        print_header("tppquant compare, SILAC runs of 5,000 PSMs", "Growth")
        tables = self._growth("locally", [], {})
        self._growth("on Dask", [*cluster, "keep"], tables)
        self._compared(self._few_runs, "on Dask, losing a worker", [*cluster, "kill"], tables)

    def label_free(self) -> None:
        print_header("tppquant compare, label-free runs of 5,000 PSMs", "Growth")
        self._growth("label-free", [], {})

    @property
    def _few_runs(self) -> int:
        return 2 * max(round(5 * self.size), 2)

    def _growth(self, way: str, prefix: list[str | Path], tables: Tables) -> Tables:
        run(Command("check", [TPPQUANT, "check"], self.scratch))
        first = self._compared(self._few_runs, way, prefix, tables)
        self._compared(10 * self._few_runs, way, prefix, tables, first)
        return tables

    def _compared(
        self, runs: int, way: str, prefix: list[str | Path], tables: Tables, first: Cost | None = None
    ) -> Cost:
        (folder := self.scratch / f"{runs} {way}").mkdir()
        design = study_design(self.data, runs, 10 * self._few_runs, label_free := way == "label-free")
        arguments = [*prefix, TPPQUANT, "compare", design, "--out", "results", *["--label", "none"] * label_free]
        cost = run(Command(f"{runs} runs {way}", arguments, folder, sample_seconds=0.2), watch_memory=True)
        written = {path.name: _digest(path) for path in folder.glob("*/*.[tc]sv")}
        if not written or tables.setdefault(runs, written) != written:
            sys.exit(f"error: {runs} runs {way} gave other tables")
        print_row(f"{runs} runs {way}", cost, f"{cost.seconds / first.seconds:.1f}" if first else "")
        return cost

    def page(self) -> None:
        arguments = [TPPQUANT, "compare", deep_study(self.data, round(5100 * self.size)), "--out", "page"]
        print_header("A study's report", "")
        print_row("tppquant compare, 20 runs", run(Command("page", arguments, self.scratch), watch_memory=True), "")
        report = self.scratch / "page" / "report.html"
        subprocess.run([sys.executable, "-m", "benchmark.page", report, str(self.repeats)], check=True)

    def _large_run(self, share: float, **changes: float) -> Path:
        """The yardstick's large run, or a longer or shorter one that is as crowded."""
        share = max(share * self.size, 0.02)
        return simulated(self.data, "large", proteins=round(4000 * share), minutes=120 * share, **changes)

    def _beside_others(self, title: str, source: Path) -> None:
        ours = self._peptides(source, "PSMs")
        commands = [
            _bare_read(source),
            self._run(source),
            replace(ours, name="tppquant peptides"),
            replace(ours, name="tppquant peptides --jobs 1", arguments=[*ours.arguments, "--jobs", "1"]),
            self._proteins(source),
        ]
        if self.xpress:
            flags = (source / "xpress_flags.txt").read_text().split()
            arguments: list[str | Path] = [self.xpress / "XPressPeptideParser", ours.folder / PEPXML, *flags]
            commands.append(replace(ours, name="XPRESS", arguments=arguments))
        print_header(f"{title}: {(source / SPECTRA).stat().st_size / 1e6:,.0f} MB, {ours.name}", "In reads")
        costs = measure(commands, self.repeats)
        for command, cost in zip(commands, costs, strict=True):
            print_row(command.name, cost, f"{cost.seconds / costs[0].seconds:.2f}")

    def _run(self, source: Path) -> Command:
        folder = self.scratch / f"{source.name}-run"
        return Command(
            "tppquant run",
            [TPPQUANT, "run", PEPXML, PROTXML, "--out", "results"],
            folder,
            prepare=partial(fresh_copy, source, folder),
            check=(folder / "results" / "report.html").exists,
        )

    def _tenfold(self, commands: Sequence[Command]) -> None:
        small, large = measure(commands, self.repeats)
        print_row(commands[0].name, small, "")
        print_row(commands[1].name, large, f"{large.seconds / small.seconds:.1f}")

    def _peptides(self, source: Path, unit: str, suffix: str = "") -> Command:
        folder = self.scratch / (source.name + suffix)
        psms = count_lines_with(source / PEPXML, b"<spectrum_query")
        return Command(
            f"{psms:,} PSMs" if unit == "PSMs" else f"{len(list(source.glob('*.mzML')))} runs, {psms:,} PSMs",
            [TPPQUANT, "peptides", PEPXML],
            folder,
            prepare=partial(fresh_copy, source, folder),
            check=lambda: count_lines_with(folder / PEPXML, b"<xpressratio_result") > psms / 2,
        )

    def _proteins(self, source: Path) -> Command:
        run(peptides := self._peptides(source, "PSMs", "-proteins"))
        protxml = peptides.folder / PROTXML
        proteins = count_lines_with(protxml, b"<protein ")
        return Command(
            f"tppquant proteins, {proteins:,} of them",
            [TPPQUANT, "proteins", PROTXML],
            peptides.folder,
            prepare=partial(shutil.copyfile, source / PROTXML, protxml),
            check=lambda: count_lines_with(protxml, b"<XPressRatio") > proteins / 2,
        )


def _bare_read(source: Path) -> Command:
    return Command("pymzml, only reading MS1", [sys.executable, "-c", _BARE_READ, SPECTRA], source)


def _digest(path: Path) -> bytes:
    """Without holding the file: a command's high-water mark of memory starts from this process's."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _ten_agree(folder: Path) -> bool:
    tables = [path.read_bytes() for path in folder.glob("results?/psms.tsv")]
    return len(tables) == 10 and len(set(tables)) == 1


def print_header(title: str, comparison: str) -> None:
    print(f"\n| {title:44} | Seconds | CPU seconds | Peak MB | {comparison:>15} |")
    print(f"|{'-' * 46}|--------:|------------:|--------:|----------------:|", flush=True)


def print_row(name: str, cost: Cost, comparison: str) -> None:
    figures = f"{cost.seconds:7.2f} | {cost.cpu_seconds:11.2f} | {cost.megabytes:7.0f}"
    print(f"| {name:44} | {figures} | {comparison:>15} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}, or all; default: large")
    parser.add_argument("--xpress", type=Path, metavar="DIR", help="the folder that holds XPressPeptideParser")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of each command; default: 3")
    parser.add_argument("--size", type=float, default=1.0, help="a factor on the length of the runs; default: 1")
    default_data = ROOT / "build" / "benchmark"
    parser.add_argument("--data", type=Path, default=default_data, metavar="DIR", help="keeps the inputs, up to 20 GB")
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
            getattr(bench, part.replace("-", "_"))()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
