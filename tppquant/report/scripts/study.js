// Which contrast and protein are open.

let proteinList;

function chooseRow(row) {
  openRow = row;
  proteinList.mark(row);
  redrawFigure("volcano");
  redrawFigure("against-intensity");
  showProfile(row);
}

function visitRow(row) {
  chooseRow(row);
  goTo("protein");
}

function showContrast(index) {
  const protein = contrast.protein[openRow];
  contrast = data.contrasts[index];
  proteinList = contrastTable();
  showVolcano();
  showDistribution();
  showChangeAgainstIntensity();
  chooseRow(contrast.protein.includes(protein) ? contrast.protein.indexOf(protein) : proteinList.shown[0]);
}

if (data.contrasts.length > 1) {
  byId("contrast-choice").append(
    dropDown(
      "Contrast",
      data.contrasts.map(({ name }) => name),
      showContrast,
    ),
  );
}
if (contrast) showContrast(0);
showAgreement();
if (data.alignments.length) showAlignment(loosestAlignment());
finishLoading();
