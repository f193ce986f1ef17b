"""Which peptides may rightly differ from their protein, because a modification of theirs can be regulated."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from tppquant.labels.modified_sites import can_be_fixed, is_incidental
from tppquant.table import text_column

_NAME = re.compile(r"\[([^\]]*)\]")
_MODIFIED_SITE = re.compile(r"([A-Znc])((?:\[[^\]]*\])+)")
_TAG_SHARE = 0.8  # of a channel's sites; the rest may be blocked, or wrongly identified


def biological_forms(forms: Sequence[str], channels: Sequence[Hashable]) -> np.ndarray:
    """For PSMs and the channels that they were identified in: a text that is equal for equal ones, or "" for none.

    What nearly every such site has in one channel is a fixed modification, or a part of the label that was overlooked.
    """
    texts = {form: _with_termini(form) for form in set(forms)}
    by_channel: dict[Hashable, list[str]] = {}
    for form, channel in set(zip(forms, channels, strict=True)):
        by_channel.setdefault(channel, []).append(texts[form])
    tags = {tag for own in by_channel.values() for tag in _tags(" ".join(own))}

    def biological(found: re.Match[str]) -> str:
        site, names = found[1], _NAME.findall(found[2])
        return site + "".join(f"[{n}]" for n in names if (site, n) not in tags and not is_incidental(site, n))

    kept = {form: _MODIFIED_SITE.sub(biological, text) for form, text in texts.items() if "[" in text}
    kept = {form: text for form, text in kept.items() if "[" in text}
    return text_column(kept.get(form, "") for form in forms)


def _with_termini(form: str) -> str:
    """n[Acetyl]PEPTIDEc for [Acetyl]-PEPTIDE."""
    text = form.replace("]-", "]", 1) if form.startswith("[") else form
    return "n" + (text.replace("-[", "c[") if "-[" in text else text + "c")


def _tags(text: str) -> set[tuple[str, str]]:
    """(site, name)"""
    counts = Counter((site, name) for site, names in _MODIFIED_SITE.findall(text) for name in _NAME.findall(names))
    bare = _NAME.sub("", text)
    sites = {site: bare.count(site) for site in {site for site, _ in counts}}
    return {key for key, count in counts.items() if count >= _TAG_SHARE * sites[key[0]] and can_be_fixed(key[1])}
