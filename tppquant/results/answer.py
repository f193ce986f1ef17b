"""What every command's result says about how it was made and how far it can be trusted."""

from dataclasses import dataclass, field

from tppquant.identifications.filtering import Filter
from tppquant.identifications.rejections import Rejections
from tppquant.results.cautions import Caution
from tppquant.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Answer:
    label: str  # its name in the catalogue
    label_description: str
    channels: tuple[str, ...]  # in order of mass; label-free work has one, and no ratios
    settings: Settings  # with the label that was used
    notes: list[str]  # warnings for the user
    cautions: list[Caution] = field(default_factory=list, repr=False)  # as the report shows them
    findings: list[Caution] = field(default_factory=list)  # those of the cautions that say the values may be wrong
    rejections: Rejections | None = field(default=None, repr=False)  # as they were given
    filter: Filter = Filter()  # noqa: RUF009 (it is immutable)
