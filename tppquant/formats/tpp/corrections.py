"""What a person changed in TPP's viewers, which rewrite XPRESS's elements and leave ours as they were."""

from math import inf, isclose, nan
from typing import NamedTuple

from tppquant.formats.tpp.xpress_text import (
    HEAVY_ONLY,
    LIGHT_ONLY,
    MEASURED,
    ONE_SIDED_MEANS,
    OWN_ANALYSIS,
    QUANTIFIED,
    UNKNOWN,
)
from tppquant.formats.xml.tags import AttributeReader, Block
from tppquant.wording import counted, first_few

# Of `xpressratio_result`, in the order that `correction` takes them.
VIEWER_ATTRIBUTES = ("light_area", "heavy_area", "decimal_ratio", "ratio")
_SAME = 1e-4  # we write areas and `decimal_ratio` with six digits
_INFINITE = 999.0
_NAMED_PROTEINS = 5


class Stated(NamedTuple):
    """What XPRESS's element says."""

    status: str
    heavy_to_light: float = nan

    @property
    def interval(self) -> tuple[float, float]:
        """XPRESS has none, but a missing partner still says on which side the ratio lies."""
        return (0.0 if self.status == LIGHT_ONLY else nan), (inf if self.status == HEAVY_ONLY else nan)

    def agrees(self, status: str, heavy_to_light: float) -> bool:
        if self.status == status == QUANTIFIED:
            return isclose(self.heavy_to_light, heavy_to_light, rel_tol=_SAME)
        return self.status == (status if status in MEASURED else UNKNOWN)


def by_areas(light: float, heavy: float) -> Stated:
    if light > 0 and heavy > 0:
        if not 1e-100 < heavy / light < 1e100:
            raise ValueError(f"its areas are {light} and {heavy}")
        return Stated(QUANTIFIED, heavy / light)
    return Stated(LIGHT_ONLY if light > 0 else HEAVY_ONLY if heavy > 0 else UNKNOWN)


def correction(viewed: tuple[str, ...], status: str, heavy_to_light: float, rejected: bool) -> Stated | None:
    """From the `VIEWER_ATTRIBUTES` and what our own element says; None if nobody changed them."""
    light, heavy, decimal_ratio, text = viewed
    status = UNKNOWN if rejected else status  # as it was written for XPRESS's readers
    light_area, heavy_area, light_to_heavy = float(light), float(heavy), float(decimal_ratio or nan)
    as_written = abs(light_area * heavy_to_light - heavy_area) < _SAME / 2 * heavy_area  # as nearly all are
    if as_written and abs(light_to_heavy * heavy_to_light - 1) < _SAME and status == QUANTIFIED and text[-1:] != "*":
        return None
    stated = by_areas(light_area, heavy_area)
    if light_to_heavy < 0:
        stated = Stated(UNKNOWN)
    elif stated.status == QUANTIFIED and stated.agrees(status, heavy_to_light) and decimal_ratio:
        # The areas are ours, so only the ratio can have been set. The viewer gives it two decimals.
        if light_to_heavy >= _INFINITE > 1 / heavy_to_light + 1:
            stated = Stated(LIGHT_ONLY)
        elif abs(light_to_heavy - 1 / heavy_to_light) > 0.005 + 0.01 * light_to_heavy:
            stated = by_areas(light_to_heavy, 1.0)
    return None if stated.agrees(status, heavy_to_light) and not text.endswith("*") else stated


class EarlierDecisions:
    """Counts what people decided in a document that is about to be annotated anew."""

    def __init__(self) -> None:
        self.corrected = self.rejected = 0
        self._xpress = AttributeReader(*VIEWER_ATTRIBUTES)
        self._own = AttributeReader("status", "heavy_to_light", "rejected")

    def count(self, block: Block) -> None:
        tags = block.tags
        if "tppquant_result" not in tags and "xpressratio_result" not in tags:
            return
        viewed, viewed_at = None, 0
        for tag in block.find("xpressratio_result|tppquant_result"):
            if tag[1] == "xpressratio_result":
                viewed, viewed_at = self._xpress.read(tags, tag.end()), tag.end()
                self.corrected += viewed[-1].endswith("*")
                continue
            status, ratio, rejected = self._own.read(tags, tag.end())
            self.rejected += rejected == "true"
            if viewed and not viewed[-1].endswith("*") and tags.find("search_hit", viewed_at, tag.start()) < 0:
                try:
                    self.corrected += bool(correction(viewed, status, float(ratio or nan), rejected == "true"))
                except ValueError:  # a damaged result is no decision
                    continue

    def notes(self, name: str, rejecting: bool) -> list[str]:
        """`rejecting` says that a new table of rejections takes the place of the last."""
        corrected, rejected = (counted(count, "PSM") for count in (self.corrected, self.rejected))
        notes = []
        if self.corrected:
            notes.append(f"{name}: the new results replace corrections that were made to {corrected} in TPP's viewer.")
        if self.rejected and not rejecting:
            notes.append(f"{name}: the earlier rejection of {rejected} is not in the new results; --reject keeps it.")
        return notes


class SavedProteinRatios:
    """Finds the ratios that "Update ProteinProphet ratio" saved in a protXML that is about to be annotated anew."""

    def __init__(self) -> None:
        self.proteins: list[str] = []
        self._times: dict[str, str] = {}

    def collect(self, block: Block) -> None:
        for summary in map(block.attributes, block.find("analysis_summary")):
            self._times[summary.get("analysis", "")] = summary.get("time", "")
        if OWN_ANALYSIS not in self._times or self._times.get("xpress") != self._times[OWN_ANALYSIS]:
            return  # XPRESS wrote its elements itself, so they differ from ours anyway
        protein, shown = None, None
        for tag in block.find("protein|XPressRatio|tppquant_result"):
            if tag[1] == "protein":
                protein, shown = tag, None
            elif tag[1] == "XPressRatio":
                shown = block.attributes(tag)
            elif protein and shown and not _as_we_wrote(shown, block.attributes(tag)):
                self.proteins.append(block.attributes(protein).get("protein_name", ""))

    def notes(self, name: str) -> list[str]:
        if not self.proteins:
            return []
        named = first_few(self.proteins, _NAMED_PROTEINS)
        return [
            f"{name}: the new results replace ratios that were saved for {counted(len(self.proteins), 'protein')} in "
            f"TPP's protein page ({named}). To make a correction last, make it to the peptides."
        ]


def _as_we_wrote(shown: dict[str, str], own: dict[str, str]) -> bool:
    texts = shown.get("ratio_mean", ""), shown.get("heavy2light_ratio_mean", "")
    try:
        means = [float(text) for text in texts]
        if own.get("status") in ONE_SIDED_MEANS:
            return means == [float(text) for text in ONE_SIDED_MEANS[own["status"]]]
        heavy_to_light = float(own["heavy_to_light"])
    except (KeyError, ValueError):
        return False
    # The page saves two decimals, and we give the smaller mean at least four.
    precise = max(len(text.partition(".")[2]) for text in texts) > 2
    return (
        precise
        and isclose(means[0] * heavy_to_light, 1, rel_tol=_SAME)
        and isclose(means[1], heavy_to_light, rel_tol=_SAME)
    )
