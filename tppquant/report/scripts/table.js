// A table to search, filter, sort and save, which only ever builds the page of rows in view.

const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

/**
 * A column is {title, help, kind, text(row), key(row, descending), saved}; `kind` is "name" or "number", `text` may
 * return elements, `key` sorts, and `saved` maps the headings of a saved table to their values. The name's cell opens
 * its row, and may have texts `beside` it and as its `detail`. `search` is {prompt, text(row), names(row)}. Filters are
 * {name, help, keeps(row)}. `about` says in a saved file's name what the rows are of.
 */
class DataTable {
  constructor(id, { noun, about, columns, rows, open, search, filters, pageSize = 12, sortBy, descending = false }) {
    Object.assign(this, { noun, about, rows, open, search, filters, pageSize, page: 0 });
    this.columns = columns.filter(Boolean);
    // A column keeps its number when another is left out, and its title may name the contrast.
    this.numberOf = (column) => columns.indexOf(column) + 1;
    const sorted = Number(this.view("sort"));
    this.sortBy = columns[Math.abs(sorted) - 1] || this.columns.find((column) => column.title === sortBy);
    this.descending = columns[Math.abs(sorted) - 1] ? sorted < 0 : descending;
    this.filter = filters?.find(({ name }) => name === this.view("show")) ?? filters?.[0];
    this.searchTexts = new Map();
    this.body = html("tbody", { keydown: (event) => this.moveFocus(event) });
    this.headings = this.columns.map((column) => this.heading(column));
    this.count = html("span", { role: "status" });
    this.flagKey = html("dl", { class: "key" });
    this.turners = [
      ["Previous", -1],
      ["Next", 1],
    ].map(([text, step]) => html("button", { class: "button", click: () => this.turnTo(this.page + step) }, text));
    const save = { class: "button", "aria-label": `Save table: ${noun}s`, click: () => this.saveShown() };
    const table = html(
      "table",
      { "aria-label": `${noun}s` },
      html("thead", {}, html("tr", {}, this.headings)),
      this.body,
    );
    const parts = [
      this.toolbar(),
      html("div", { class: "scroll" }, table),
      html("div", { class: "pager" }, this.count, this.turners, html("button", save, "Save table")),
      this.flagKey,
      columnKey(this.columns),
    ];
    byId(id).replaceChildren(...parts.filter(Boolean));
    this.sort();
  }

  /** Only a table of all rows, which has a search, is kept in the address. */
  view(name) {
    return (this.search && views.get(`${this.noun}-${name}`)) ?? "";
  }

  keep(name, text) {
    if (this.search) setView(`${this.noun}-${name}`, text);
  }

  toolbar() {
    if (!this.search) return null;
    const { prompt } = this.search;
    const keydown = (event) => event.key === "Enter" && this.shown.length && this.open(this.shown[0]);
    this.input = html("input", {
      type: "search",
      value: this.view("search"),
      placeholder: prompt,
      "aria-label": prompt,
      input: () => this.setSearch(this.input.value),
      keydown,
    });
    const names = this.filters.map(({ name }) => name);
    this.choice = dropDown("Show", names, (at) => this.setFilter(this.filters[at]), names.indexOf(this.filter.name));
    this.help = html("p", { class: "hint" }, this.filter.help);
    return html("div", { class: "toolbar" }, this.input, this.choice, this.help);
  }

  heading(column) {
    const click = () => {
      this.descending = this.sortBy === column ? !this.descending : column.kind === "number";
      this.sortBy = column;
      this.keep("sort", `${this.descending ? "-" : ""}${this.numberOf(column)}`);
      this.sort();
    };
    return html(
      "th",
      { scope: "col", class: column.kind, title: column.help },
      html("button", { click }, column.title),
    );
  }

  setSearch(text) {
    this.input.value = text;
    this.keep("search", text);
    this.narrow();
    this.search.changed?.();
  }

  setFilter(filter) {
    this.filter = filter;
    this.choice.lastChild.selectedIndex = this.filters.indexOf(filter);
    this.help.textContent = filter.help ?? "";
    this.keep("show", filter === this.filters[0] ? "" : filter.name);
    this.narrow();
  }

  /** Rows without a number come last in either direction. */
  sort() {
    const [column, way] = [this.sortBy, this.descending ? -1 : 1];
    this.sorted = this.rows;
    if (column) {
      const keys = this.rows.map((row) => (column.key ?? column.text)(row, this.descending));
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

  words() {
    return folded(this.input?.value ?? "").split(/\s+/).filter(Boolean);
  }

  /** The rows that the search finds. Those that it names come first: MAPK1 before MAPK14, and ALK before TALK. */
  found() {
    const words = this.words();
    if (!words.length) return this.sorted;
    const rows = this.sorted.filter((row) => words.every((word) => this.searchText(row).includes(word)));
    const named = (row) => this.search.names?.(row).filter((name) => words.includes(name)).length ?? 0;
    const ranks = new Map(rows.map((row) => [row, named(row)]));
    return rows.sort((a, b) => ranks.get(b) - ranks.get(a));
  }

  narrow(page = 0) {
    this.shown = this.found().filter((row) => this.filter?.keeps(row) ?? true);
    this.turnTo(page);
  }

  /** For rows whose content has changed. */
  refresh() {
    this.narrow(this.page);
  }

  searchText(row) {
    if (!this.searchTexts.has(row)) this.searchTexts.set(row, folded(this.search.text(row)));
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
    this.lines = this.inView.map((row) => this.linesOf(row));
    this.body.replaceChildren(...(total ? this.lines.flat() : [nothing]));
    this.flagKey.replaceChildren(...flagMeanings(this.body));
    const place = last ? `${whole(start + 1)}–${whole(start + this.inView.length)} of ` : "";
    const hidden = this.rows.length - total;
    this.count.textContent = `${place}${counted(total, this.noun)}${hidden ? ` (${whole(hidden)} more filtered out)` : ""}`;
    this.turners.forEach((button, index) => {
      button.hidden = !last;
      button.setAttribute("aria-disabled", this.page === (index ? last : 0));
    });
  }

  /** The row's line and, across all columns under it, its detail. */
  linesOf(row) {
    const cells = this.columns.map(({ kind, text, beside }) => {
      if (kind !== "name") return html("td", { class: kind }, text(row));
      const more = beside?.(row) && [" ", html("span", {}, beside(row))];
      return html("td", { class: kind }, html("button", { class: "link" }, text(row)), more);
    });
    const [detail, state] = [
      this.columns[0].detail?.(row),
      { "aria-current": row === this.current, click: () => this.open(row) },
    ];
    const under =
      detail &&
      html("tr", { class: "detail", ...state }, html("td", { colspan: cells.length }, shortened(detail, 300)));
    return [html("tr", { class: "opens", ...state }, cells), under].filter(Boolean);
  }

  /** Marks the row that is open, and turns to its page. */
  mark(row) {
    this.current = row;
    const place = this.shown.indexOf(row);
    if (place >= 0 && !this.inView.includes(row)) this.turnTo(Math.floor(place / this.pageSize));
    this.lines.forEach((lines, index) =>
      lines.forEach((line) => line.setAttribute("aria-current", this.inView[index] === row)),
    );
  }

  moveFocus(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const place = this.page * this.pageSize + this.lines.findIndex(([line]) => line.contains(event.target)) + step;
    if (place < 0 || place >= this.shown.length) return;
    this.turnTo(Math.floor(place / this.pageSize));
    this.lines[place % this.pageSize][0].querySelector("button").focus();
  }

  saveShown() {
    const searched = this.words().length && `with ${this.input.value}`;
    this.save(this.shown, [this.filter !== this.filters?.[0] && this.filter.name, searched]);
  }

  /** `how` holds the texts that say how the rows were chosen, and `further` more columns, as `saved` does. */
  save(rows, how, further = {}) {
    const fields = [...this.columns, { saved: further }].flatMap(({ title, kind, text, key, saved }) =>
      Object.entries(saved ?? { [title.replaceAll("\n", " ")]: kind === "number" ? key : text }),
    );
    const lines = rows.map((row) => fields.map(([, value]) => value(row)));
    saveTsv(fileName([`${this.noun}s`, this.about, ...how], "tsv"), [fields.map(([heading]) => heading), ...lines]);
  }
}
