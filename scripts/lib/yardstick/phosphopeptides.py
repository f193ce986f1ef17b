"""A SILAC run with phosphopeptides, whose sites change on top of their proteins, searched as by PTMProphet."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .chemistry import LABELS, SITES, add, monoisotopic_mass
from .folders import write_fasta
from .identifications import pepxml_lines
from .mzml import write_mzml
from .runs import acquire
from .samples import Sample, _ionise, accession, draw_sample
from .scenarios import MIXTURE, Scenario

PHOSPHO = Scenario("silac", MIXTURE, proteins=200)
SITE_CHANGES = (0.25, 0.5, 1, 1, 2, 4)
_PHOSPHATE = {"H": 1, "O": 3, "P": 1}
_PHOSPHORYLATED, _WITH_ISOMER, _TWICE = 0.4, 0.4, 0.1  # shares of the peptides, and of those with two places
_ISOMER_SIGMAS = (3, 8)
_UNSURE, _MISPLACED = 0.15, 0.02  # of the PSMs with more than one place; a misplaced one passes for sure

Site = tuple[int, tuple[int, ...]]  # the protein, and the positions from 1


def write_phospho_run(folder: Path, scenario: Scenario = PHOSPHO, swapped: bool = False, name: str = "run") -> None:
    """NAME.mzML, NAME.pep.xml, simulated.fasta and truth_sites.tsv. Another `name` is another injection."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(scenario.seed)
    sample, changes = phosphorylated(rng, draw_sample(rng, scenario, scenario.minutes * 60))
    if swapped:
        sample = replace(sample, amount=sample.amount[::-1])
    write_searched_run(folder, scenario, sample, name)
    write_fasta(sample, folder)
    write_site_truth(folder, sample, changes)


def write_searched_run(folder: Path, scenario: Scenario, sample: Sample, name: str) -> None:
    rng = np.random.default_rng([scenario.seed, *name.encode()])
    queries = write_mzml(acquire(rng, scenario, sample), folder / f"{name}.mzML")
    # A phosphorylated residue is in lower case, which the plain writer takes for one without a modification.
    text = "\n".join(pepxml_lines(LABELS[scenario.label], queries, name))
    text = re.sub(r'(?s)<search_hit [^>]*peptide="(\w+)".*?</search_hit>', lambda hit: _localised(rng, hit), text)
    declared = "".join(
        f'<aminoacid_modification aminoacid="{residue}" massdiff="79.966331" mass="{_mass(residue):.6f}" '
        'variable="Y"/>\n'
        for residue in "STY"
    )
    (folder / f"{name}.pep.xml").write_text(text.replace("</search_summary>", declared + "</search_summary>") + "\n")


def write_site_truth(folder: Path, sample: Sample, changes: dict[Site, float]) -> None:
    rows = (
        f"{accession(protein)}\t{';'.join(map(str, at))}\t{change}\t{sample.protein_ratios['heavy'][protein]}\n"
        for (protein, at), change in changes.items()
    )
    (folder / "truth_sites.tsv").write_text("protein\tposition\trelative\tprotein_ratio\n" + "".join(rows))


def _mass(residue: str) -> float:
    return monoisotopic_mass(add([(SITES[residue], 1), (_PHOSPHATE, 1)]))


def phosphorylated(
    rng: np.random.Generator, plain: Sample, site_changes: tuple[float, ...] = SITE_CHANGES
) -> tuple[Sample, dict[Site, float]]:
    """The sample with phosphorylated forms of some of its peptides added, and each site's change."""
    changes: dict[Site, float] = {}
    source, sequences, change, apex = [], [], [], []
    for peptide, sequence in enumerate(plain.sequences):
        places = rng.permutation([at for at, residue in enumerate(sequence) if residue in "STY"]).tolist()
        if not places or rng.random() > _PHOSPHORYLATED:
            continue
        forms, seconds = [places[:1]], rng.uniform(60, plain.apex_seconds.max() - 30)
        forms += [places[1:2]] * (len(places) > 1 and rng.random() < _WITH_ISOMER)
        forms += [sorted(places[:2])] * (len(places) > 1 and rng.random() < _TWICE)
        protein = int(plain.protein[peptide])
        start = plain.chains[protein].index(sequence)
        for form in forms:
            site = protein, tuple(start + at + 1 for at in form)
            source.append(peptide)
            sequences.append("".join(each.lower() if at in form else each for at, each in enumerate(sequence)))
            change.append(changes.setdefault(site, float(rng.choice(site_changes))))
            apex.append(seconds)
            seconds += rng.choice((-1, 1)) * rng.uniform(*_ISOMER_SIGMAS) * plain.sigma_seconds[peptide]

    phosphates = [sum(map(str.islower, sequence)) for sequence in sequences]
    formulas = [
        [add([(channel[peptide], 1), (_PHOSPHATE, count)]) for peptide, count in zip(source, phosphates, strict=True)]
        for channel in plain.formulas
    ]
    mass = np.array([list(map(monoisotopic_mass, channel)) for channel in formulas])
    ratio = np.stack([np.ones(len(source)), plain.protein_ratios["heavy"][plain.protein[source]] * change])
    total = plain.amount.sum(axis=0)[source] * 10 ** rng.normal(0, 0.3, len(source))
    ion_peptide, ion_charge, ion_share = _ionise(rng, mass[0])
    added = {
        "mass": mass, "ratio": ratio, "amount": total * ratio / ratio.sum(axis=0), "apex_seconds": np.array(apex),
        "ion_peptide": ion_peptide + len(plain.sequences), "ion_charge": ion_charge, "ion_share": ion_share,
    }  # fmt: skip
    added |= {
        name: getattr(plain, name)[..., source] for name in ("protein", "earlier_seconds", "sigma_seconds", "purity")
    }
    joined = {name: np.concatenate([getattr(plain, name), values], axis=-1) for name, values in added.items()}
    both = [own + more for own, more in zip(plain.formulas, formulas, strict=True)]
    return replace(plain, sequences=plain.sequences + sequences, formulas=both, **joined), changes


def _localised(rng: np.random.Generator, hit: re.Match[str]) -> str:
    sequence, text = hit[1].upper(), hit[0]
    true = [at for at, residue in enumerate(hit[1]) if residue.islower()]
    if not true:
        return text
    others = [at for at, residue in enumerate(hit[1]) if residue in "STY"]
    chance, luck = dict.fromkeys(true, 1.0), rng.random()
    if others:
        rival = others[rng.integers(len(others))]
        own = rng.uniform(0.3, 0.7) if luck < _UNSURE else 0.1 if luck < _UNSURE + _MISPLACED else rng.uniform(0.85, 1)
        chance |= dict.fromkeys(others, 0.0) | {true[0]: own, rival: 1 - own}
    placed = sorted(chance, key=chance.__getitem__)[-len(true) :]
    masses = "".join(f'<mod_aminoacid_mass position="{at + 1}" mass="{_mass(sequence[at]):.6f}"/>\n' for at in placed)
    if "<modification_info" not in text:
        text = text.replace("<search_score", "<modification_info>\n</modification_info>\n<search_score", 1)
    scored = "".join(each + (f"({chance[at]:.3f})" if at in chance else "") for at, each in enumerate(sequence))
    result = f'<ptmprophet_result prior="0.5" ptm="STY:79.966331" ptm_peptide="{scored}"/>'
    text = text.replace(hit[1], sequence, 1).replace("</modification_info>", masses + "</modification_info>")
    return text.replace(
        "</search_hit>", f'<analysis_result analysis="ptmprophet">\n{result}\n</analysis_result>\n</search_hit>'
    )
