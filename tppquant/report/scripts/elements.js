// Builds HTML and SVG. Text only ever becomes a text node, so nothing in a name can be read as markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A labelled drop-down; `choose` is given the index of the option. */
function dropDown(title, options, choose, chosen = 0) {
  const select = html("select", { "aria-label": title, change: () => choose(select.selectedIndex) });
  select.append(...options.map((option) => html("option", {}, option)));
  select.selectedIndex = chosen;
  return html("label", {}, `${title} `, select);
}

/** Flags are [text, explanation] pairs; one that does not apply is falsy. */
function flagChips(flags) {
  return flags.filter(Boolean).map(([text, title]) => html("span", { class: "flag", title }, text));
}

/** Brings a section into view, and the keyboard with it. */
function goTo(id) {
  byId(id).scrollIntoView();
  byId(id).querySelector("h2").focus({ preventScroll: true });
}

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function finishLoading() {
  byId("trouble").remove();
  document.body.dataset.state = "ready";
}
