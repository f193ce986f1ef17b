// What a reader takes away: a table as text, and a plot as a picture that says what it shows.

const PNG_SCALE = 4; // 384 dots per inch at the size on the screen

function download(name, blob) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** From the texts that say what a file holds. Signs that tell one ratio or condition from another become words. */
function fileName(texts, ending) {
  const signs = { "/": " over ", "<": " under ", ">": " above ", "+": " plus " };
  const said = texts
    .filter(Boolean)
    .join(" ")
    .replace(/[/<>+]/g, (sign) => signs[sign]);
  const letters = [...said.replace(/[^\p{L}\p{N}._]+/gu, "-")];
  // File systems count bytes.
  while (new Blob(letters).size > 200) letters.length = Math.min(letters.length - 1, 200);
  return `${letters.join("").replace(/^[-.]+|[-.]+$/g, "")}.${ending}`;
}

/** As the tables of a results folder are written. An apostrophe keeps a spreadsheet from running a name as a formula. */
function tsvCell(value) {
  if (typeof value === "number") {
    if (Number.isFinite(value))
      return `${Number.isInteger(value) && value < 1e6 ? value : Number(value.toPrecision(6))}`;
    return Number.isNaN(value) ? "" : value > 0 ? "inf" : "-inf";
  }
  const text = /^[' \n]*[=+\-@\t\r]/.test(value) ? `'${value}` : `${value ?? ""}`;
  return /["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

const tsvText = (lines) => lines.map((cells) => `${cells.map(tsvCell).join("\t")}\n`).join("");

function saveTsv(name, lines) {
  download(name, new Blob([tsvText(lines)], { type: "text/tab-separated-values" }));
}

function wrapped(text, width) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && widest([`${lines.at(-1)} ${word}`]) <= width) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  // A name without spaces may be wider than the picture.
  return lines.flatMap((line) => {
    const pieces = Math.ceil(widest([line]) / width);
    const letters = Math.floor((line.length / pieces) * 0.9);
    return pieces < 2
      ? [line]
      : range(Math.ceil(line.length / letters)).map((at) => line.substr(at * letters, letters));
  });
}

/** The `plot` with its title and subject over it, and its note under it. */
function captioned(plot, { title, about, note }) {
  const [width, height] = ["width", "height"].map((name) => Number(plot.getAttribute(name)));
  const [margin, root] = [10, svg("svg", FONT, svg("title", {}, [title, about].filter(Boolean).join(": ")))];
  let y = margin;

  function write(text, size, attributes) {
    const room = (0.9 * width * FONT["font-size"]) / size; // another program's font may be wider
    for (const line of text ? wrapped(text, room) : []) {
      root.append(label(margin + 4, y + size, line, { "font-size": size, ...attributes }));
      y += size + 4;
    }
  }
  write(title, 13, { fill: COLOURS.ink, "font-weight": "bold" });
  write(about, 12, { fill: COLOURS.ink });
  root.append(svg("g", { transform: `translate(${margin} ${y + 4})` }, ...plot.children));
  y += height + 10;
  write(note, 10);
  const size = { width: width + 2 * margin, height: y + margin / 2 };
  root.firstChild.after(svg("rect", { ...size, fill: "white" }));
  return filled(root, { ...size, viewBox: `0 0 ${size.width} ${size.height}` }, []);
}

async function savePicture(plot, caption, ending) {
  const root = captioned(plot, caption);
  // XML has no way to write most control characters.
  const text = new XMLSerializer().serializeToString(root).replace(/[\0-\x08\v\f\x0e-\x1f]/g, "");
  const blob = ending === "svg" ? new Blob([text], { type: "image/svg+xml" }) : await asPng(root, text);
  download(fileName([caption.title, caption.about], ending), blob);
}

async function asPng(root, text) {
  const [width, height] = ["width", "height"].map((name) => Math.ceil(PNG_SCALE * root.getAttribute(name)));
  const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const canvas = html("canvas", { width, height });
  canvas.getContext("2d").drawImage(image, 0, 0, width, height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

/** The tables that came as HTML. Their signed numbers are numbers again. */
for (const button of document.querySelectorAll("button.save-plain")) {
  button.addEventListener("click", () => {
    const card = button.closest(".card");
    const cell = ({ textContent: text }) => (/^[+-]\d+\.\d+$/.test(text) ? Number(text) : text);
    const lines = [...card.querySelector("table").rows].map((line) => [...line.cells].map(cell));
    saveTsv(fileName([card.querySelector("h3").textContent, data.title], "tsv"), lines);
  });
}
