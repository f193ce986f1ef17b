"""What the log beside a report says of the search. DIA-NN writes its command line there."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.find import names_like, run_name
from tppquant.formats.opening import encoding_of, opened

_MOST_BYTES = 1 << 23  # the command line comes first, and names every run
_OPTION = re.compile(r"(?:^|\s)--([a-z][\w-]*)((?:(?!\s--[a-z]).)*)", re.MULTILINE)
_TYPESET_OPTION = re.compile("\N{HYPHEN}{2}[a-z\N{HYPHEN}]+")  # as an example in DIA-NN's manual has them
_ENDINGS = re.compile(r"(?i)(?:-first-pass)?(?:\.(?:gz|parquet|tsv|csv|txt))+$")
_LARGEST_DA = 1e5


@dataclass
class Log:
    name: str  # of the file, whether or not it is there
    masses_da: dict[str, float] = field(default_factory=dict)  # of the modifications that it declares, by name
    tag: str = ""  # the modification that has channels
    shifts_da: dict[str, dict[str, float]] = field(default_factory=dict)  # on top of that, by channel and site
    decoy_channel: str = ""  # its name, if the user gave it one
    files: dict[str, str] = field(default_factory=dict)  # by the run's name

    def is_decoy_channel(self, name: str) -> bool:
        """DIA-NN searches a channel that is not in the sample, to estimate the others' q-values."""
        return bool(name) and (name == self.decoy_channel or name.casefold() == "decoy")


def read_log(report: Path) -> Log:
    """A log is only an aid, so one that is missing or damaged says nothing."""
    log = Log(_ENDINGS.sub("", report.name) + ".log.txt")
    with (
        suppress(TppquantError),
        opened(report.parent / next(iter(names_like(report.parent, log.name)), log.name)) as file,
    ):
        head = file.read(_MOST_BYTES)
        text = head.decode(encoding_of(head), "replace").lstrip("\ufeff")
        text = _TYPESET_OPTION.sub(lambda found: found[0].replace("\N{HYPHEN}", "-"), text)
        for option, value in _OPTION.findall(text):
            with suppress(ValueError):
                _take(log, option, value.strip().strip("\"'"))
    log.shifts_da = {name: each for name, each in log.shifts_da.items() if not log.is_decoy_channel(name)}
    return log


def _take(log: Log, option: str, value: str) -> None:
    if option == "f":
        log.files[run_name(value)] = "" if log.files.get(run_name(value), value) != value else value
    elif option in ("fixed-mod", "var-mod", "mod"):
        name, mass, *_ = value.split(",")
        log.masses_da[name.strip()] = _mass_da(mass)
    elif option == "channels":
        shifts_da, tag = {}, ""
        for channel in filter(str.strip, value.replace("\\;", ";").split(";")):
            tag, name, sites, masses = map(str.strip, channel.split(","))
            shifts_da[name] = dict(zip(sites.replace("*", ""), map(_mass_da, masses.split(":")), strict=True))
        log.tag, log.shifts_da = tag, shifts_da
    elif option == "decoy-channel":
        _, log.decoy_channel, _, _ = map(str.strip, value.split(","))


def _mass_da(text: str) -> float:
    if not abs(mass_da := float(text)) < _LARGEST_DA:
        raise ValueError(text)
    return mass_da
