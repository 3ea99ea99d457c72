// The page's controls: the filters, the menus of the interactive plot, and the headings that sort a table.

const PANELS_PER_PAGE = 9;
const INITIAL_ROWS = 120;
const MAX_VISIBLE_CHECKBOXES = 12;

/** The functions to call when a filter changes. */
const filterListeners = [];

function filterBox(dimension) {
  const off = switchedOff.get(dimension);
  const boxes = dimension.levels.map(() => element("input", { type: "checkbox", checked: true }));
  const labels = boxes.map((box, i) => element("label", {}, box, dimension.levels[i].text));
  const changed = () => {
    boxes.forEach((box, i) => (box.checked ? off.delete(i) : off.add(i)));
    showFilterNotes();
    filterListeners.forEach((update) => update());
  };
  const setAll = (textContent, checked) => {
    const onclick = () => {
      boxes.forEach((box) => (box.checked = checked));
      changed();
    };
    return element("button", { type: "button", className: "link", textContent, onclick });
  };
  const choices = element("div", { className: boxes.length > MAX_VISIBLE_CHECKBOXES ? "many" : "" }, ...labels);
  const buttons = boxes.length > 3 ? [setAll("all", true), setAll("clear", false)] : [];
  return element("fieldset", { onchange: changed }, element("legend", {}, dimension.title, ...buttons), choices);
}

/** Writes the active filters beside each table and the plot, so that a printed page shows them too. */
function showFilterNotes() {
  const parts = [...switchedOff]
    .filter(([, off]) => off.size)
    .map(([{ title, levels }, off]) => {
      const kept = levels.filter((_, i) => !off.has(i)).map(({ text }) => text);
      return `${title} = ${kept.join(", ") || "nothing"}`;
    });
  for (const note of document.querySelectorAll(".filtered")) {
    note.textContent = parts.length ? `Filtered to ${parts.join("; ")}.` : "";
  }
}

/** A menu of objects with a title. It keeps its choice if that is still on offer. */
class Menu {
  constructor(id) {
    this.select = document.getElementById(id);
    this.items = [];
  }

  get chosen() {
    return this.items[this.select.selectedIndex];
  }

  offer(items, preferred = items.find(({ title }) => title === this.chosen?.title)) {
    this.items = items;
    this.select.replaceChildren(...items.map(({ title }) => element("option", { textContent: title })));
    this.select.selectedIndex = Math.max(items.indexOf(preferred), 0);
    this.select.closest("label").hidden = items.length < 2;
  }
}

class InteractivePlot {
  constructor() {
    this.menus = Object.fromEntries(["view", "measure", "x", "colour"].map((id) => [id, new Menu(`choose-${id}`)]));
    [this.container, this.legend, this.status, this.pager, this.logarithmic, this.download] = [
      "panels", "legend", "plot-status", "pager", "choose-log", "download-plot",
    ].map((id) => document.getElementById(id));
    this.drawing = Promise.resolve([]);
    this.menus.view.offer(study.views);
    this.offerChoices();
    this.menus.view.select.addEventListener("change", () => this.offerChoices());
    document.getElementById("choices").addEventListener("change", () => this.show(0));
    document.getElementById("earlier").onclick = () => this.show(this.page - 1);
    document.getElementById("later").onclick = () => this.show(this.page + 1);
    filterListeners.push(() => this.show(0));
    this.show(0);
  }

  offerChoices() {
    const view = this.menus.view.chosen;
    const cells = [...view.scenario.keys()];
    const dimensions = varying(view, dimensionsOf(view), cells);
    const factors = dimensions.filter((dimension) => dimension !== ESTIMATOR);
    const axes = view.curve ? [...factors] : [...factors, ESTIMATOR];
    if (!view.curve && factors.filter(({ by }) => by === "scenario").length > 1) axes.push(ALL_SCENARIOS);
    let x = view.curve ?? axes.find(({ name }) => name === view.x) ?? axes[0];
    if (axes.includes(ALL_SCENARIOS) && arrange(view, cells, x, ESTIMATOR).panels.length > 2 * PANELS_PER_PAGE) {
      x = ALL_SCENARIOS;
    }
    this.menus.measure.offer(view.measures);
    this.menus.x.offer(axes, x);
    this.menus.colour.offer([ESTIMATOR, ...factors.filter((factor) => factor !== view.curve)], ESTIMATOR);
  }

  /** Draws a page of panels once the current drawing ends. Of several requests that wait, only the last is drawn. */
  show(page) {
    this.page = page;
    const turn = (this.turn = Symbol());
    this.container.ariaBusy = "true";
    this.drawing = this.drawing.then(async (plots) => {
      if (turn !== this.turn) return plots;
      this.container.style.minHeight = `${this.container.offsetHeight}px`; // or the page would jump
      for (const plot of plots) {
        Bokeh.index.delete(plot);
        plot.remove();
      }
      this.container.replaceChildren();
      const drawn = await this.draw();
      this.container.style.minHeight = "";
      if (turn === this.turn) this.container.ariaBusy = "false";
      return drawn;
    });
  }

  draw() {
    const [view, measure, x, colour] = Object.values(this.menus).map((menu) => menu.chosen);
    const cells = [...view.scenario.keys()].filter((cell) => measure.value[cell] !== null && passesFilters(view, cell));
    const infinite = Object.keys(measure.infinite).filter((cell) => passesFilters(view, cell)).length;
    const notDrawn = infinite ? ` Not drawn: ${counted(infinite, "infinite figure")}.` : "";
    this.download.disabled = !cells.length;
    this.download.onclick = () => downloadCsv(view, [measure], cells);
    this.logarithmic.disabled = !cells.every((cell) => measure.value[cell] > 0);
    if (!cells.length) {
      this.status.textContent = notDrawn || "No figure passes the filters.";
      this.pager.hidden = true;
      this.legend.replaceChildren();
      return [];
    }
    const layout = arrange(view, cells, x, colour);
    const first = this.page * PANELS_PER_PAGE;
    const panels = layout.panels.slice(first, first + PANELS_PER_PAGE);
    const fixed = dimensionsOf(view).filter((d) => d.levels.length > 1 && countCombinations(view, [d], cells) === 1);
    const setting = describe(view, fixed, cells[0]);
    this.status.textContent =
      `${view.title}: ${measure.title}, with 95% Monte Carlo intervals${setting && ` (${setting})`}.` +
      (x === ALL_SCENARIOS ? ` Scenarios are in order of ${layout.alongX.map((d) => d.title).join(", then ")}.` : "") +
      notDrawn;
    this.showPager(first, panels.length, layout.panels.length);
    const logarithmic = this.logarithmic.checked && !this.logarithmic.disabled;
    return drawPanels(layout, panels, measure, logarithmic, this.container, this.legend);
  }

  showPager(first, shown, total) {
    this.pager.hidden = shown === total;
    this.pager.querySelector("span").textContent = `Panels ${first + 1} to ${first + shown} of ${total}`;
    document.getElementById("earlier").disabled = first === 0;
    document.getElementById("later").disabled = first + shown === total;
  }
}

/** A table that is already on the page, with a row for each cell of a view. */
class SortableTable {
  constructor(section) {
    this.view = study.views[section.dataset.view];
    this.body = section.querySelector("tbody");
    this.rows = [...this.body.rows];
    this.cells = [...this.rows.keys()];
    this.headings = [...section.querySelectorAll("thead th")];
    this.count = section.querySelector(".count");
    this.more = section.querySelector(".more");
    this.limit = INITIAL_ROWS;
    for (const heading of this.headings) {
      const onclick = () => this.sortBy(heading);
      heading.replaceChildren(element("button", { type: "button", onclick }, ...heading.childNodes));
    }
    this.more.onclick = () => this.showAtMost(Infinity);
    const measures = this.headings.flatMap(({ dataset }) => this.view.measures[dataset.measure] ?? []);
    section.querySelector(".download").onclick = () => downloadCsv(this.view, measures, this.passing());
    filterListeners.push(() => this.showAtMost(this.limit));
    this.showAtMost(this.limit);
  }

  passing() {
    return this.cells.filter((cell) => passesFilters(this.view, cell));
  }

  showAtMost(limit) {
    this.limit = limit;
    const passing = this.passing();
    const shown = passing.slice(0, limit);
    const rows = document.createDocumentFragment();
    this.body.replaceChildren();
    shown.forEach((cell) => rows.append(this.rows[cell]));
    this.body.append(rows);
    this.more.hidden = shown.length === passing.length;
    const all = counted(passing.length, "row");
    this.count.textContent = this.more.hidden ? `${all}.` : `The first ${shown.length} of ${all}.`;
  }

  sortKeys({ measure, dimension, column }) {
    if (measure) {
      const { value, infinite } = this.view.measures[measure];
      return value.map((number, cell) => ({ inf: Number.MAX_VALUE, "-inf": -Number.MAX_VALUE })[infinite[cell]] ?? number);
    }
    if (dimension) return this.rows.map((_, cell) => codeOf(this.view, study.dimensions[dimension], cell));
    return this.rows.map((row) => parseFloat(row.cells[column].textContent));
  }

  sortBy(heading) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    this.headings.forEach((other) => (other.ariaSort = null));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const keys = this.sortKeys(heading.dataset);
    const missing = (cell) => Number(keys[cell] === null || Number.isNaN(keys[cell]));
    this.cells.sort((one, other) => missing(one) - missing(other) || sign * (keys[one] - keys[other]));
    this.showAtMost(this.limit);
  }
}

document.getElementById("filters").append(...study.dimensions.filter(({ levels }) => levels.length > 1).map(filterBox));
document.querySelectorAll("[data-view]").forEach((section) => new SortableTable(section));
document.documentElement.classList.add("ready");
new InteractivePlot();

// Until the reader changes it, the interactive plot repeats a static one, and is not printed.
document.getElementById("explorer").addEventListener("change", ({ currentTarget }) => {
  currentTarget.classList.remove("untouched");
});

// Open the collapsed sections while the page is printed.
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach((details) => (details.open = true));
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)), { once: true });
});
