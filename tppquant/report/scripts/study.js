// Which contrast and protein are open.

let proteinList;

function chooseRow(row) {
  openRow = row;
  proteinList.mark(row);
  redrawFigure("volcano");
  redrawFigure("against-intensity");
  showProfile(row);
  followProtein(nameOf(row));
}

function visitRow(row) {
  chooseRow(row);
  goTo("protein");
}

function showStudySites(index) {
  const rowOf = (site) => contrast.protein.indexOf(proteins.protein.indexOf(sites.protein[site]));
  showSites({
    view: sites.views[index],
    name: `log2 ${shortened(contrast.name, 20)}`,
    text: signed,
    axis: (values) => linearAxis("log2 fold change", limits(values, { including: [0] })),
    noChange: 0,
    flag: statusFlag,
    lead: { text: "Show the protein", reaches: (site) => rowOf(site) >= 0, open: (site) => visitRow(rowOf(site)) },
  });
}

function showContrast(index) {
  const protein = contrast.protein[openRow];
  contrast = data.contrasts[index];
  proteinList = contrastTable();
  if (sites) showStudySites(index);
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
