"""How much of a command's work is serial, from samples of its threads, and what more cores could make of it."""

import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from .meter import Command, run

PY_SPY = Path(sys.executable).with_name("py-spy")
CORES = (2, 4, 16)
_SAMPLES_A_SECOND = 100
_OF_THREADS = "(threading.py:"
_MEANING = (
    "CPU seconds. The main thread's work is serial, and so is that of other threads while they hold Python's lock.\n"
    "The waits are estimates from these, in seconds."
)


class Shares(NamedTuple):
    """In seconds of work. The second process, which reads the search beside the main thread, is left out."""

    main: float
    threads: float
    locked: float  # the part of `threads` that holds Python's lock, and so takes turns

    def seconds_on(self, cores: int) -> float:
        """At best, as if batches never waited for each other or for memory."""
        return self.main + max(self.threads / cores, self.locked)


def shares_of_work(command: Command, repeats: int) -> Shares:
    run(command)  # compiles, and fills the caches
    rounds = [(*_sampled(command), _sampled(command, "--gil")[1]) for _ in range(repeats)]
    return Shares(*map(statistics.median, zip(*rounds, strict=True)))


def _sampled(command: Command, *options: str) -> tuple[float, float]:
    """The seconds in which the main thread was at work, and those of the others."""
    with tempfile.TemporaryDirectory() as folder:
        stacks = Path(folder) / "stacks"
        record = ["record", "--nonblocking", "--format", "raw", "--rate", str(_SAMPLES_A_SECOND), "--output", stacks]
        run(replace(command, arguments=[PY_SPY, *record, *options, "--", *command.arguments]))
        samples = [0, 0]
        for line in stacks.read_text().splitlines():
            stack, count = line.rsplit(" ", 1)
            if _OF_THREADS not in stack.rpartition(";")[2]:  # else it has just begun to wait
                samples[_OF_THREADS in stack.partition(";")[0]] += int(count)
    return samples[0] / _SAMPLES_A_SECOND, samples[1] / _SAMPLES_A_SECOND


def print_shares(title: str, shares: dict[str, Shares]) -> None:
    print(f"\n{_MEANING}")
    header = [title, "Main thread", "Other threads", "Of those, locked", "Serial share"]
    header += [f"Wait on {cores} cores" for cores in CORES]
    print("\n| " + " | ".join(header) + " |\n|---|" + "--:|" * (len(header) - 1))
    for name, each in shares.items():
        cells = [f"{seconds:.1f}" for seconds in (*each, *map(each.seconds_on, CORES))]
        cells.insert(len(each), f"{(each.main + each.locked) / (each.main + each.threads):.0%}")
        print("| " + " | ".join([name, *cells]) + " |", flush=True)
