"""What the user states of a label's completeness. Its meaning is settled once the label is known."""

from dataclasses import replace
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.labels.label import Label
from tppquant.settings import Settings

_SAME_SHIFT_DA = 0.002


def settings_for(path: Path, label: Label, settings: Settings) -> Settings:
    """With each stated incorporation under the label's own names, or as the poisson method takes 18O's."""
    if settings.alone and not label.residues:
        raise TppquantError(f"{path}: --alone checks labelled amino acids, but the label is {label.name}")
    if label.residues and settings.incorporation == "predetermined" and settings.incorporation_k_r:
        pairs = tuple(each for each in zip("KR", settings.incorporation_k_r, strict=True) if each[0] in label.residues)
        settings = replace(settings, incorporation="free", incorporation_k_r=None, stated_incorporation=pairs)
    if not settings.stated_incorporation:
        return settings
    if label.labelling.exchanged_oxygen:
        return _for_oxygen(path, settings)
    if not label.residues:
        advice = "; state the share of its atoms that are heavy with --enrichment" * label.labelling.uniform
        raise TppquantError(
            f"{path}: the shares of --incorporation are for 18O and for labelled amino acids, but the label is "
            f"{label.name}{advice}"
        )
    stated = tuple((_own_name(path, label, name), *numbers) for name, *numbers in settings.stated_incorporation)
    return replace(settings, stated_incorporation=stated)


def stated_share(settings: Settings, channel: str, residue: str) -> tuple[float, float, float] | None:
    """With its interval. The most exact name counts."""
    stated = {name: numbers for name, *numbers in settings.stated_incorporation}
    for name in (f"{channel}:{residue}", residue, channel, ""):
        if name in stated:
            share, *interval = stated[name]
            return share, *(interval or (share, share))
    return None


def _for_oxygen(path: Path, settings: Settings) -> Settings:
    lysine, arginine = (stated_share(settings, "heavy", ending) for ending in "KR")
    if not lysine or not arginine:
        raise TppquantError(f"{path}: 18O incorporation takes a share for the peptides that end in K, and one for R")
    return replace(
        settings,
        method="poisson" if settings.method == "auto" else settings.method,
        incorporation="predetermined",
        incorporation_k_r=(lysine[0], arginine[0]),
        stated_incorporation=(),
    )


def _own_name(path: Path, label: Label, name: str) -> str:
    """A search of one sample does not know its channel's name in the mixtures, so it names a residue by its shift."""
    shifts_da = {
        (channel, residue.site): shift.mass_da
        for residue in label.sites
        for channel, shift in zip(label.channels, residue.shifts, strict=True)
        if shift
    }
    for (channel, residue), shift_da in shifts_da.items():
        if name in ("", channel, residue, f"{channel}:{residue}"):
            return name
        letter, _, number = name.partition("+")
        if (
            letter == residue
            and number.replace(".", "", 1).isdecimal()
            and abs(float(number) - shift_da) < _SAME_SHIFT_DA
        ):
            return f"{channel}:{residue}"
    known = ", ".join(f"{channel}:{residue}" for channel, residue in shifts_da)
    raise TppquantError(
        f"{path}: an incorporation is given for {name}, but the label, {label.description}, has {known}"
    )
