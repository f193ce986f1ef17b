// Builds HTML and SVG. Text only ever becomes a text node, so nothing in a name can be read as markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter((child) => child || child === 0));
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

/** Brings a section into view, and the keyboard with it. */
function goTo(id) {
  byId(id).scrollIntoView();
  filled(byId(id).querySelector("h2"), { tabindex: -1 }, []).focus({ preventScroll: true });
}

/** Replaces an element's content. The control that had the keyboard gets it back, with its caret. */
function refill(element, children) {
  const old = element.contains(document.activeElement) ? document.activeElement : undefined;
  const [name, caret] = [old?.getAttribute("aria-label"), old?.selectionStart];
  element.replaceChildren(...children.filter(Boolean));
  const again =
    name && [...element.querySelectorAll("[aria-label]")].find((each) => each.getAttribute("aria-label") === name);
  again?.focus?.({ preventScroll: true });
  if (again && caret !== null) again.setSelectionRange?.(caret, caret);
}

// Paper cannot be unfolded.
addEventListener("beforeprint", () => document.querySelector("details.notes")?.setAttribute("open", ""));
