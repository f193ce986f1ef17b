"""What the user states of a label's channels and its completeness. Its meaning is settled once the label is known."""

from dataclasses import replace
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.labels.label import Label
from tppquant.settings import CHANNELS, FEW_CHANNELS, Settings

_SAME_SHIFT_DA = 0.002


def settings_for(path: Path, label: Label, settings: Settings) -> Settings:
    """With the pair and each stated incorporation under the label's own names, or as the poisson method takes 18O's."""
    settings = _with_own_pair(path, label, settings)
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


def _with_own_pair(path: Path, label: Label, settings: Settings) -> Settings:
    """Of more than three channels, "heavy" and "light" stay open: the run decides which they are."""
    if len(label.channels) <= FEW_CHANNELS:
        if settings.reference_channel and label.channel_called(settings.reference_channel) != Settings.pair[1]:
            raise TppquantError(
                f"{path}: --reference-channel is for more than three channels. The label is {label.name}, and its "
                "tables have a ratio for every pair."
            )
        if {*settings.pair} <= {*CHANNELS}:
            return settings
        lighter, heavier = sorted((_channel(path, label, name) for name in settings.pair), key=CHANNELS.index)
        return replace(settings, pair=_distinct(path, heavier, lighter))
    top, bottom = (
        name if name == usual else _channel(path, label, name)
        for name, usual in zip(settings.pair, Settings.pair, strict=True)
    )
    reference = _channel(path, label, settings.reference_channel) if settings.reference_channel else None
    if reference and bottom not in (Settings.pair[1], reference):
        raise TppquantError(f"{path}: ratios are to {reference}, so the pair cannot be {top}/{bottom}")
    return replace(settings, pair=_distinct(path, top, reference or bottom), reference_channel=reference)


def _channel(path: Path, label: Label, name: str) -> str:
    if (channel := label.channel_called(name)) is None:
        raise TppquantError(f"{path}: the label {label.name} has no channel {name}, only {', '.join(label.channels)}")
    return channel


def _distinct(path: Path, top: str, bottom: str) -> tuple[str, str]:
    if top == bottom:
        raise TppquantError(f"{path}: the pair has the channel {top} twice")
    return top, bottom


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
