"""The states that a search allows each site to be in."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, Composition, enrichment
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, stated_mass
from tppquant.identifications.table import DeclaredModification, Identifications, Search
from tppquant.labels.catalogue import known_shifts, likeliest_composition
from tppquant.labels.label import site_name
from tppquant.labels.near_misses import meant_masses
from tppquant.table import rows_by_group

_EXCHANGED_OXYGEN = (enrichment("18O"), enrichment("18O2"))
_THIRD_DECIMAL_DA = 0.0006
_MAX_INFERRED = 60  # an open search leaves thousands of masses, among which any difference can be found


class SiteState(NamedTuple):
    """A site with its static modifications and at most one variable one."""

    written_da: float  # their sum as the search wrote it, which is what its hits carry
    mass: StatedMass  # the same, but free of the static part's rounding where a variable one is on top
    static: Composition  # the likeliest formula of the static part
    variable: StatedMass | None
    rounding_da: float  # how far `written_da` may be from the truth


States = dict[str, list[SiteState]]  # by site


def declared_searches(psms: Identifications) -> list[Search]:
    """The searches. Where one declares nothing, what its hits most often carry stands in for that."""
    groups = zip(psms.searches, rows_by_group(psms.search, len(psms.searches)), strict=True)
    return [search if search.modifications else _with_inferred(search, psms.take(rows)) for search, rows in groups]


def _with_inferred(search: Search, psms: Identifications) -> Search:
    hits = zip(psms.sequence, psms.site_masses_da, strict=True)
    written = Counter((f"n{sequence}c"[at : at + 1], da) for sequence, masses in hits for at, da in masses)
    declared = []
    for site, mass_da in sorted(written, key=lambda key: (-written[key], key))[:_MAX_INFERRED]:
        if bare := BARE_SITES.get(site):
            shift_da = mass_da - (bare.average_da if search.average_masses else bare.mass_da)
            declared.append(DeclaredModification(site, round(shift_da, 3), variable=True))
    return search._replace(modifications=tuple(declared))


def site_states(search: Search) -> States:
    """For every site, the state with static modifications alone, and then one for each variable modification."""
    declared: dict[str, list[DeclaredModification]] = {site: [] for site in BARE_SITES}
    for modification in dict.fromkeys(_on_its_site(each, search.modifications) for each in search.modifications):
        if modification.site in declared and abs(modification.shift_da) < 1e6:
            declared[modification.site].append(modification)
    return {site: _states(site, modifications, search.average_masses) for site, modifications in declared.items()}


def _on_its_site(modification: DeclaredModification, others: Sequence[DeclaredModification]) -> DeclaredModification:
    """Engines without terminal modifications declare 18O on the residues that trypsin leaves last."""
    site, mass = modification.site, stated_mass(modification.shift_da)
    if site not in ("K", "R") or mass.tolerance_da > 0.01:
        return modification
    nearest = min((*_EXCHANGED_OXYGEN, *known_shifts(site)), key=mass.error_da)
    if nearest not in _EXCHANGED_OXYGEN or not mass.fits(nearest):
        return modification
    sites = {other.site for other in others if abs(other.shift_da - mass.da) <= mass.tolerance_da}
    on_reagent = any(other.site == site and not other.variable and other.shift_da > 5 for other in others)
    return modification if on_reagent and sites - {"c"} != {"K", "R"} else modification._replace(site="c")


def _states(site: str, declared: list[DeclaredModification], average: bool) -> list[SiteState]:
    # What is fixed on a protein's terminus is, for a peptide, one more thing that it may carry.
    statics = [stated_mass(m.shift_da, average) for m in declared if not m.variable and not m.protein_terminus]
    variables = [stated_mass(m.shift_da, average) for m in declared if m.variable or m.protein_terminus]
    written_da = sum(mass.da for mass in statics)
    static = sum((likeliest_composition(site, mass) for mass in statics), NOTHING)
    total = StatedMass(written_da, sum(mass.tolerance_da for mass in statics) or PRECISE_DA, average)
    states = [SiteState(written_da, total, static, None, total.tolerance_da)]
    on_average_scale = average and abs(written_da - static.average_da) < abs(written_da - static.mass_da)
    exact_da = static.average_da if on_average_scale else static.mass_da
    if not total.rounded and abs(exact_da - written_da) > _THIRD_DECIMAL_DA:  # a formula that fits only by chance
        exact_da = written_da
    for mass in variables:
        rounding_da = mass.tolerance_da + (total.tolerance_da if total.rounded else 0.0)
        states.append(SiteState(written_da + mass.da, mass._replace(da=exact_da + mass.da), static, mass, rounding_da))
    meant = meant_masses(site, [state.mass for state in states])
    return [state._replace(mass=mass) for state, mass in zip(states, meant, strict=True)]


def search_states(searches: Iterable[Search]) -> States:
    """Every site's distinct states over all searches."""
    merged: dict[str, dict[SiteState, None]] = {site: {} for site in BARE_SITES}
    for search in {(search.modifications, search.average_masses): search for search in searches}.values():
        for site, states in site_states(search).items():
            merged[site].update(dict.fromkeys(states))
    return {site: list(states) for site, states in merged.items()}


def describe_declared(searches: Iterable[Search]) -> str:
    """For messages: "C +57.0215 (static), M +15.9949 (variable)"."""
    texts = (
        f"{site_name(m.site)} {m.shift_da:+.4f} ({'variable' if m.variable else 'static'})"
        for search in searches
        for m in search.modifications
        if abs(m.shift_da) > 0.01
    )
    return ", ".join(dict.fromkeys(texts)) or "no modifications"


def declares(states: States, site: str, addition: Composition) -> bool:
    return any(state.mass.fits(addition) for state in states[site])
