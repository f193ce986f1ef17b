"""No reader loses anything that its format says of a PSM."""

from math import nan

import numpy as np
import pytest

from tests.support.documents import hit, pepxml, query, saved
from tests.support.other_searches import PSMS, item, mzidentml, result, table_text, term
from tppquant.formats.searches import read_search

# Each format is given the same doubly charged decoy, whose m/z is 687.42 / 2 + 1.007276.
PSM = PSMS[0]._replace(seconds=630.6, precursor_da=687.42, calculated_da=687.4167, next_residue="-", probability=0.97)
MZ, NATIVE_ID, PLACES = 344.717276, "controllerType=0 controllerNumber=1 scan=11", "ELVIS(0.8)K"
IN_ALL = {
    "spectrum": "run.00011.00011.2",
    "scan": 11,
    "retention_seconds": 630.6,
    "charge": 2,
    "sequence": "ELVISK",
    "precursor_mass_da": 687.42,
    "decoy": True,
}
LOCALISED = ((79.9663, 5, 0.8),)


def table(name, cells):
    return table_text(name, [PSM], {0: cells})


def sage():
    own = {"native_id": NATIVE_ID, "q_value": 0.004, "score": 1.29}
    text = table("results.sage.tsv", {"label": -1, "spectrum_q": 0.004, "calcmass": 687.41})
    return text, own | {"calculated_mass_da": 687.41}


def sage_without_q_values():
    text = table_text("results.sage.tsv", [PSM], {0: {"label": -1}}, without=["spectrum_q"])
    return text, {"score": 1.29, "score_name": "sage discriminant score"}


def fragpipe():
    cells = {"Is Decoy": "true", "Qvalue": 0.004, "Compensation Voltage": -45, "Protein Start": 7}
    own = {"probability": 0.97, "expect": 1e-5, "q_value": 0.004, "faims_volts": -45, "ends_protein": True}
    own |= {"starts": (7,), "localisation": LOCALISED, "calculated_mass_da": 687.41}
    return table("psm.tsv", cells | {"Calculated Peptide Mass": 687.41, "STY:79.9663": PLACES}), own


def maxquant():
    cells = {"Reverse": "+", "Mass": 687.4175, "Mass error [ppm]": 0.0025 / 689.43e-6}
    own = {"probability": 0.97, "score": -0.03, "score_name": "PEP", "localisation": LOCALISED}
    return table("msms.txt", cells | {"Phospho (STY) Probabilities": PLACES}), own | {"calculated_mass_da": 687.4175}


def plain():
    own = {"probability": 0.97, "expect": 1e-5, "q_value": 0.004, "faims_volts": -45}
    cells = {"scan": NATIVE_ID, "retention_seconds": 630.6, "precursor_mz": MZ, "decoy": "true", "start": 7}
    text = table("plain.tsv", own | cells | {"localisation": 0.8})
    return text, own | {"native_id": NATIVE_ID, "starts": (7,), "localisation": ((nan, -1, 0.8),)}


def plain_in_minutes():
    return f"peptide,file,scan,rt (min),precursor_mz,decoy,score\nELVISK/2,run,11,10.51,{MZ},1,33\n", {"score": 33}


def mzid():
    scores = term("MS:1002357", "PSM-level probability", 0.97) + term("MS:1002053", "MS-GF:EValue", 1e-5)
    of_spectrum = term("MS:1000016", "", 10.51, ' unitName="minute"') + term("MS:1001581", "", -45)
    found = result(item(children=scores + term("MS:1002054", "MS-GF:QValue", 0.004), mz=MZ), NATIVE_ID, of_spectrum)
    text = mzidentml(found, [("ELVISK", "", "A*")]).replace('post="A"', 'post="-" start="7"')
    own = {"probability": 0.97, "expect": 1e-5, "q_value": 0.004, "faims_volts": -45, "ends_protein": True}
    return text, own | {"native_id": NATIVE_ID, "starts": (7,), "calculated_mass_da": 687.42}


def pep_xml(probability=0.97, own=(("probability", 0.97),)):
    children = '<search_score name="expect" value="1e-5"/><search_score name="q-value" value="0.004"/>'
    children += f'<ptmprophet_result ptm="PTMProphet_STY79.9663" ptm_peptide="{PLACES}"/>'
    text = pepxml(query(11, hit(protein="DECOY_A", probability=probability, children=children)))
    text = text.replace('"11.5"', f'"630.6" compensation_voltage="-45" spectrumNativeID="{NATIVE_ID}"')
    text = text.replace('precursor_neutral_mass="687.4167"', 'precursor_neutral_mass="687.42"')
    text = text.replace('next_aa="A"', 'next_aa="-"').replace("run.11.11.2", IN_ALL["spectrum"])
    values = {"native_id": NATIVE_ID, "expect": 1e-5, "faims_volts": -45, "ends_protein": True}
    return text, values | {"localisation": LOCALISED, "calculated_mass_da": 687.4167} | dict(own)


def raw_pep_xml():
    return pep_xml(None, {"q_value": 0.004})


@pytest.mark.parametrize(
    "case",
    [sage, sage_without_q_values, fragpipe, maxquant, plain, plain_in_minutes, mzid, pep_xml, raw_pep_xml],
)
def test_every_column_arrives(tmp_path, case):
    text, own = case()
    psms = read_search(saved(tmp_path, text, "search.dat"))
    for name, value in (IN_ALL | own).items():
        found = getattr(psms, name)[0]
        if isinstance(value, str):
            assert found == value, name
        else:
            tolerance = 5e-5 if name == "localisation" else 2e-6  # a heading gives a shift with four decimals
            assert np.array(found, float) == pytest.approx(np.array(value, float), abs=tolerance, nan_ok=True), name
