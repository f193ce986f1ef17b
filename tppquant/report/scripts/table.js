// A table to search, filter and sort, which only ever builds the page of rows in view.

const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

/**
 * A column is {title, help, kind, text(row), key(row)}; `kind` is "name" or "number", `text` may return elements, and
 * `key` sorts. `search` is {prompt, text(row)}. Filters are {name, help, keeps(row)}. The name's cell opens its row.
 */
class DataTable {
  constructor(id, { noun, columns, rows, open, search, filters, pageSize = 12, sortBy, descending = false }) {
    Object.assign(this, { noun, rows, open, search, filters, pageSize, descending, page: 0, filter: 0 });
    this.columns = columns.filter(Boolean);
    this.sortBy = this.columns.find((column) => column.title === sortBy);
    this.searchTexts = new Map();
    this.body = html("tbody", { keydown: (event) => this.moveFocus(event) });
    this.headings = this.columns.map((column) => this.heading(column));
    this.count = html("span", { role: "status" });
    this.turners = [
      ["Previous", -1],
      ["Next", 1],
    ].map(([text, step]) => html("button", { class: "button", click: () => this.turnTo(this.page + step) }, text));
    const table = html(
      "table",
      { "aria-label": `${noun}s` },
      html("thead", {}, html("tr", {}, this.headings)),
      this.body,
    );
    const parts = [
      this.toolbar(),
      html("div", { class: "scroll" }, table),
      html("div", { class: "pager" }, this.count, this.turners),
    ];
    byId(id).replaceChildren(...parts.filter(Boolean));
    this.sort();
  }

  toolbar() {
    if (!this.search) return null;
    const { prompt } = this.search;
    const keydown = (event) => event.key === "Enter" && this.shown.length && this.open(this.shown[0]);
    this.input = html("input", {
      type: "search",
      placeholder: prompt,
      "aria-label": prompt,
      input: () => this.narrow(),
      keydown,
    });
    this.choice =
      this.filters &&
      dropDown(
        "Show",
        this.filters.map(({ name }) => name),
        (index) => this.setFilter(index),
      );
    this.help = html("p", { class: "hint" });
    return html("div", { class: "toolbar" }, this.input, this.choice, this.help);
  }

  heading(column) {
    const click = () => {
      this.descending = this.sortBy === column ? !this.descending : column.kind === "number";
      this.sortBy = column;
      this.sort();
    };
    return html(
      "th",
      { scope: "col", class: column.kind, title: column.help },
      html("button", { click }, column.title),
    );
  }

  setFilter(index) {
    this.filter = this.choice.lastChild.selectedIndex = index;
    this.help.textContent = this.filters[index].help ?? "";
    this.narrow();
  }

  /** Rows without a number come last in either direction. */
  sort() {
    const [column, way] = [this.sortBy, this.descending ? -1 : 1];
    this.sorted = this.rows;
    if (column) {
      const keys = this.rows.map(column.key ?? column.text);
      const byText = (a, b) => way * naturalOrder(keys[a], keys[b]);
      const byNumber = (a, b) => Number.isNaN(keys[a]) - Number.isNaN(keys[b]) || way * (keys[a] - keys[b]) || 0;
      const order = range(keys.length).sort(typeof keys[0] === "string" ? byText : byNumber);
      this.sorted = order.map((index) => this.rows[index]);
    }
    this.headings.forEach((heading, index) => {
      if (this.columns[index] === column) heading.setAttribute("aria-sort", way < 0 ? "descending" : "ascending");
      else heading.removeAttribute("aria-sort");
    });
    this.narrow();
  }

  narrow(page = 0) {
    const words = (this.input?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
    const keeps = this.filters?.[this.filter].keeps ?? (() => true);
    this.shown = this.sorted.filter((row) => keeps(row) && words.every((word) => this.searchText(row).includes(word)));
    this.turnTo(page);
  }

  /** For rows whose content has changed. */
  refresh() {
    this.narrow(this.page);
  }

  searchText(row) {
    if (!this.searchTexts.has(row)) this.searchTexts.set(row, this.search.text(row).toLowerCase());
    return this.searchTexts.get(row);
  }

  turnTo(page) {
    const total = this.shown.length;
    const last = Math.max(0, Math.ceil(total / this.pageSize) - 1);
    this.page = Math.min(last, Math.max(0, page));
    const start = this.page * this.pageSize;
    this.inView = this.shown.slice(start, start + this.pageSize);
    const nothing = html(
      "tr",
      {},
      html("td", { class: "empty", colspan: this.columns.length }, `No ${this.noun} to show.`),
    );
    this.body.replaceChildren(...(total ? this.inView.map((row) => this.line(row)) : [nothing]));
    const place = last ? `${whole(start + 1)}–${whole(start + this.inView.length)} of ` : "";
    const hidden = this.rows.length - total;
    this.count.textContent = `${place}${counted(total, this.noun)}${hidden ? ` (${whole(hidden)} more filtered out)` : ""}`;
    this.turners.forEach((button, index) => {
      button.hidden = !last;
      button.setAttribute("aria-disabled", this.page === (index ? last : 0));
    });
  }

  line(row) {
    const cells = this.columns.map(({ kind, text, detail }) => {
      if (kind !== "name") return html("td", { class: kind }, text(row));
      const [name, more] = [text(row), detail?.(row)];
      const title = more ? `${name}\n${more}` : name;
      return html(
        "td",
        { class: kind, title },
        html("button", { class: "link" }, name),
        more && html("span", {}, more),
      );
    });
    return html("tr", { class: "opens", "aria-current": row === this.current, click: () => this.open(row) }, cells);
  }

  /** Marks the row that is open, and turns to its page. */
  mark(row) {
    this.current = row;
    const place = this.shown.indexOf(row);
    if (place >= 0 && !this.inView.includes(row)) this.turnTo(Math.floor(place / this.pageSize));
    this.inView.forEach((other, index) => this.body.rows[index].setAttribute("aria-current", other === row));
  }

  moveFocus(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const place = this.page * this.pageSize + event.target.closest("tr").sectionRowIndex + step;
    if (place < 0 || place >= this.shown.length) return;
    this.turnTo(Math.floor(place / this.pageSize));
    this.body.rows[place % this.pageSize].querySelector("button").focus();
  }
}

/** A column of numbers from an array. */
function numberColumn(title, values, format, help) {
  return { title, help, kind: "number", key: (row) => values[row], text: (row) => format(values[row]) };
}

function flagColumn(flags) {
  const key = (row) =>
    flags(row)
      .filter(Boolean)
      .map(([text]) => text)
      .join(" ") || "\uffff";
  return { title: "Flags", help: "Point at a flag to see what it means", key, text: (row) => flagChips(flags(row)) };
}
