"""What was done about an incomplete SILAC label, in words: for the summary, the report and the warnings alike."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import USUAL_INCORPORATION, Incorporation, RunModel
from tppquant.results.cautions import Caution
from tppquant.results.label_check import ResidueShare
from tppquant.wording import counted, first_few

_SOURCES = {
    "mixed_forms": "from mixed forms",
    "stated": "as stated",
    "proteins": "by comparing its peptides with the other residue's",
    "related": "not measured but taken from the other residues or channels",
    "assumed": f"not measured; the intervals allow for {USUAL_INCORPORATION:.0%} to 100%",
}
_NOTABLE_SHORTFALL = 0.01  # it lowers a tenfold ratio by a tenth
_WIDEST_SPREAD = 0.5  # in log odds: one peptide in six is off by over 1.6-fold
_STATE_IT = "State it with --incorporation, in numbers or by the search of the labelled sample alone."


def share_text(found: Incorporation) -> str:
    """The figure with its interval, and where it comes from."""
    if found.source == "assumed":
        return _SOURCES[found.source]
    share = ResidueShare(found.share, found.ci_low, found.ci_high)
    if found.ci_low == found.ci_high:
        figure = share.value_text
    elif found.share == 1:
        word = "probably complete" if found.source == "related" else "complete"
        figure = f"{word} ({share._replace(incorporation=None).value_text})"
    else:
        figure = f"{share.value_text} ({share.detail_text})"
    return f"{figure}, {_SOURCES[found.source]}"


def incorporation_texts(runs: Sequence[RunResult]) -> list[str]:
    """One for each residue of each channel, such as "heavy K 97.0% (95% interval 96.8 to 97.2), from mixed forms"."""
    found: dict[str, dict[str, list[Incorporation]]] = defaultdict(lambda: defaultdict(list))
    for each in (each for run in runs for each in run.model.residue_incorporation):
        found[f"{each.channel} {each.residue}"][each.source].append(each)
    texts = []
    for name, by_source in found.items():
        parts = [
            _range_text(own) + f" in {counted(len(own), 'run')}" * (len(by_source) > 1) for own in by_source.values()
        ]
        texts.append(f"{name} {'; '.join(parts)}")
    return texts


def _range_text(found: list[Incorporation]) -> str:
    if len({share_text(each) for each in found}) == 1:
        return share_text(found[0])
    ends = (f"{end(each.share for each in found):.1%}" for end in (min, max))
    return f"{' to '.join(dict.fromkeys(ends))}, {_SOURCES[found[0].source]}"


def is_corrected(runs: Sequence[RunResult]) -> bool:
    return any(each.share < 1 for run in runs for each in run.model.residue_incorporation)


def incorporation_cautions(runs: Sequence[RunResult], turned_off: bool = False) -> Iterator[Caution]:
    """Each names the worst run, or the first few."""
    several = len(runs) > 1
    if unknown := [run.title for run in runs if any(e.source == "assumed" for e in run.model.residue_incorporation)]:
        yield Caution(
            "Incorporation not measured",
            f"The label's incorporation could not be measured{f' in {first_few(unknown, 3)}' * several}: that takes "
            "several strong peptides with two label sites, such as missed cleavages. The ratios are not corrected "
            f"for it, and their intervals allow for {USUAL_INCORPORATION:.0%} to 100%. {_STATE_IT} If this run is "
            "that sample, add --alone.",
        )
    yield from islice((caution for run in runs for caution in _guessed_channels(run)), 1)
    yield from islice((caution for run in runs for caution in _understated(run)), 1)
    judged = [
        (each, run.title)
        for run in runs
        for each in (run.model.mixed_form_incorporation if turned_off else run.model.residue_incorporation)
        if each.ci_high < (1 - _NOTABLE_SHORTFALL if turned_off else USUAL_INCORPORATION)
    ]
    if judged:
        worst, name = min(judged, key=lambda each: each[0].share)
        where = f" of {name}" if several else ""
        own = (each for each, title in judged if (title, each.channel) == (name, worst.channel))
        shares = " and ".join(f"{each.share:.1%} of {each.residue}" for each in own)
        text = f"Only {shares} is labelled in the {worst.channel} sample{where}."
        if turned_off:
            yield Caution("Incomplete labelling is not corrected", f"{text} The rest counts as light in every ratio.")
        else:
            yield Caution(
                "Incomplete labelling",
                f"{text} The ratios are corrected for that, but the high ones are less precise, or only bounds.",
            )


def incorporation_findings(model: RunModel) -> list[Caution]:
    """Each kind once, for the first residue that shows it."""
    return [*islice(_overstated(model), 1), *islice(_uneven(model), 1)]


def _guessed_channels(run: RunResult) -> Iterator[Caution]:
    found = run.model.residue_incorporation
    for channel in dict.fromkeys(each.channel for each in found):
        if all(each.source == "related" for each in found if each.channel == channel):
            yield Caution(
                "Incorporation not measured",
                f"The incorporation of the {channel} sample of {run.title} could not be measured, and is taken from "
                f"another channel's culture. {_STATE_IT}",
            )


def _stated_and_seen(model: RunModel) -> Iterator[tuple[Incorporation, Incorporation, str]]:
    """With a sentence that compares them."""
    stated = {(each.channel, each.residue): each for each in model.residue_incorporation if each.source == "stated"}
    for seen in model.mixed_form_incorporation:
        if given := stated.get((seen.channel, seen.residue)):
            text = f"The incorporation of {seen.channel} {seen.residue} was stated as {given.share:.1%}, but the run's"
            yield given, seen, f"{text} mixed forms show {seen.share:.1%}."


def _overstated(model: RunModel) -> Iterator[Caution]:
    """Old protein makes a label poorer than its mixed forms show, but nothing makes it better."""
    for given, seen, text in _stated_and_seen(model):
        if seen.ci_high < given.ci_low - _NOTABLE_SHORTFALL:
            advice = "Check that the figure is of this culture, or leave it out."
            yield Caution("The label is poorer than stated", f"{text} {advice}")


def _understated(run: RunResult) -> Iterator[Caution]:
    for given, seen, text in _stated_and_seen(run.model):
        if seen.ci_low > given.ci_high + _NOTABLE_SHORTFALL:
            yield Caution(
                "The label is better than stated",
                f"{text} The difference is taken for old protein, from too few doublings. If the figure is mistyped "
                "or is of a mixture, the ratios are too high.",
            )


def _uneven(model: RunModel) -> Iterator[Caution]:
    for each in model.residue_incorporation:
        if each.log_odds_sd > _WIDEST_SPREAD and each.share < 1 - _NOTABLE_SHORTFALL:
            yield Caution(
                "The incorporation differs between peptides",
                f"The mixed forms of {each.residue} do not keep one proportion to the {each.channel} forms, so the "
                "correction for incorporation may be wrong. If the cells were moved to a light medium, use "
                "`tppquant turnover`, or --incorporation off.",
            )
