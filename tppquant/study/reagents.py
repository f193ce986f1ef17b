"""Channels that a design names by their reagent: DIMETHYL4 is heavy in a duplex, and medium in a triplex."""

from dataclasses import replace

from tppquant.labels.label import Label
from tppquant.study.design import Design

# The lightest form's nominal mass. The PRIDE ontology numbers each form by what it adds to that.
REAGENT_DA = {"DIMETHYL": 28, "MTRAQ": 140, "ICPL": 105}


def with_named_channels(design: Design, label: Label) -> Design:
    """Every reagent is replaced by its channel in this label."""
    channel_of = {}
    for site in label.sites:
        for channel, tag in zip(label.channels, site.tags, strict=True):
            for reagent, base_da in REAGENT_DA.items():
                # Shifts alone do not say what they lie on, but all these reagents take the N-terminus.
                if site.reagent or site.site == "n":
                    channel_of[f"{reagent}{round(tag.mass_da) - base_da * bool(site.reagent)}"] = channel
    design.refuse(
        f"row {row.row}: the channel is {row.channel}, which the label does not have ({label.description})"
        for row in design.rows
        if row.channel.startswith(tuple(REAGENT_DA)) and row.channel not in channel_of
    )
    return replace(design, rows=[replace(row, channel=channel_of.get(row.channel, row.channel)) for row in design.rows])
