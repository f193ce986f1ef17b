"""A label has any number of named channels. One limit holds for what a search or a user may bring."""

import pytest

from tests.labels.test_any_label import mixture, shift_da
from tests.support.declared import psm, searched, table_of
from tppquant.chemistry.compositions import NOTHING, enrichment
from tppquant.errors import TppquantError
from tppquant.labels.assignment import assign
from tppquant.labels.catalogue import named_label
from tppquant.labels.label import Label, LabelSite
from tppquant.labels.recognition import recognise_label

DIMETHYL_DA = 28.0313
FIVE_DIMETHYLS_DA = [0.0, shift_da(C=2), shift_da(H=4), shift_da(C=2, H=4), shift_da(C=2, H=6)]


def test_psms_are_assigned_to_five_named_channels():
    shifts = tuple(enrichment("2H") * count for count in (0, 2, 4, 6, 8))
    label = Label("five", "Five", (LabelSite("K", NOTHING, shifts),), channel_names=("a", "b", "c", "d", "e"))
    shifts_da = [shift_da(H=count) for count in (0, 2, 4, 6, 8)]
    hits = [psm("PEPTIDEK", {8: da} if da else {}) for da in shifts_da]
    labelled = assign(table_of(hits, searched(" ".join(f"K+{da:.6f}" for da in shifts_da[1:]))), label)
    assert label.channels == label.labelling.channels == ("a", "b", "c", "d", "e")
    assert label.description == "Five: K +2.0126 / +4.0251 / +6.0377 / +8.0502"
    assert not labelled.status.any() and labelled.precursors.channel.tolist() == [0, 1, 2, 3, 4]
    assert labelled.precursors.mass_da[0] == pytest.approx([hit.calculated_mass_da for hit in hits], abs=1e-5)


def test_raising_the_one_limit_lets_in_given_and_searched_channels(monkeypatch):
    declared = f"nK={DIMETHYL_DA} " + " ".join(f"nK+{da:.6f}" for da in FIVE_DIMETHYLS_DA[1:])
    psms = mixture(declared, *(dict.fromkeys("nK", DIMETHYL_DA + da) for da in FIVE_DIMETHYLS_DA))
    with pytest.raises(TppquantError, match="has 5 Dimethyl channels, and at most 3 can be quantified"):
        recognise_label(psms)
    with pytest.raises(TppquantError, match="at most 3 channels"):
        named_label("K=-2/-4/-6")

    monkeypatch.setattr("tppquant.labels.label.MAX_CHANNELS", 5)
    label = recognise_label(psms)[0]
    assert label.channels == ("light", "medium1", "medium2", "medium3", "heavy")
    assert label.site("K").shifts_da == pytest.approx(FIVE_DIMETHYLS_DA)
    inverted = named_label("K=-2/-4/-6")
    assert inverted.channels == ("heavy", "medium2", "medium1", "light") and inverted.reference == 3
