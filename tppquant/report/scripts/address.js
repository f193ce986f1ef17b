// The address holds what is open, by name. So a reload, Back and a copied link all show the same thing.

/** What was typed or chosen in the tables and plots, as text. It outlives them when they are built again. */
let views = new Map();

let reader;
let section = "";
let lostNames = [];
let scrollTimer;

function writeAddress(method) {
  const parts = [...Object.entries(reader.describe()), ...views, ["at", section]];
  const address = `#${new URLSearchParams(parts.filter(([, value]) => value))}`;
  writeHistory(address === location.hash ? "replaceState" : method, address);
}

function writeHistory(method, address) {
  try {
    history[method]({ scrollY }, "", address);
  } catch {
    // A viewer that shows the page in a frame may forbid it. Then only the address is lost.
  }
}

/** Changes a view. That is no step for Back to undo, or each typed letter would be one. */
function setView(name, text) {
  views.set(name, text);
  writeAddress("replaceState");
}

/** One step of the reader's: `choose` opens something, and the section with this `id`, if any, comes into view. */
async function visit(id, choose = () => {}) {
  writeHistory("replaceState");
  await choose();
  byId("lost").hidden = true;
  if (id) goTo((section = id));
  writeAddress("pushState");
}

/** The `row` that was found for a name in the address, or undefined. The reader is told of one that was not. */
function rowNamed(noun, name, row) {
  if (name && !(row >= 0)) lostNames.push(`the ${noun} ${name}`);
  return name && row >= 0 ? row : undefined;
}

async function showAddress() {
  clearTimeout(scrollTimer);
  const text = location.hash.slice(1);
  const parts = new URLSearchParams(text.includes("=") ? text : { at: text });
  views = new Map([...parts].filter(([name]) => name.includes("-")));
  section = byId(parts.get("at"))?.matches("section:not([hidden])") ? parts.get("at") : "";
  lostNames = [];
  await reader.show(Object.fromEntries(parts));
  byId("lost").hidden = !lostNames.length;
  byId("lost").textContent =
    `The address names ${lostNames.join(" and ")}, which this report does not have. Something else is open.`;
  if (lostNames.length) scrollTo(0, 0);
  else if (history.state) scrollTo(0, history.state.scrollY);
  else if (section) goTo(section);
}

/**
 * Opens the page at its address. `describe()` gives the names of what is open, under keys without a hyphen, and
 * `show(names)` builds the page for them.
 */
async function openPage(describe, show) {
  reader = { describe, show };
  history.scrollRestoration = "manual";
  byId("trouble").remove();
  await showAddress();
  addEventListener("popstate", showAddress);
  addEventListener("scroll", () => {
    clearTimeout(scrollTimer);
    scrollTimer = setTimeout(() => writeHistory("replaceState"), 400);
  });
  for (const link of document.querySelectorAll("nav a")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      visit(link.hash.slice(1));
    });
  }
  document.body.dataset.state = "ready";
}
