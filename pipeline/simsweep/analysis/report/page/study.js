// The study's data, as explorer.py lays it out, and the reader's filters.
// A view holds one estimand's results. A cell is an index into its lists: one scenario, estimator and parameter.
// A dimension is a factor, a swept option, the method, or a curve's coordinate.
// Users' texts reach the page only through textContent, or as Bokeh's plain text.

const study = JSON.parse(document.getElementById("figures").textContent);

/** For each dimension, the codes of the levels that the reader has switched off. */
const switchedOff = new Map(study.dimensions.map((dimension) => [dimension, new Set()]));

const ESTIMATOR = study.dimensions.find((dimension) => dimension.role === "estimator");
const Z_95 = 1.96;

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

function dimensionsOf(view) {
  return view.curve ? [view.curve, ...study.dimensions] : study.dimensions;
}

/** The index of a cell's level. A dimension has a code for each scenario, each estimator or each cell. */
function codeOf(view, dimension, cell) {
  return dimension.codes[dimension.by === "cell" ? cell : view[dimension.by][cell]];
}

function levelOf(view, dimension, cell) {
  return dimension.levels[codeOf(view, dimension, cell)];
}

function passesFilters(view, cell) {
  return study.dimensions.every((dimension) => !switchedOff.get(dimension).has(codeOf(view, dimension, cell)));
}

/** A text that is equal for cells with the same levels of these dimensions. */
function keyOf(view, dimensions, cell) {
  return dimensions.map((dimension) => codeOf(view, dimension, cell)).join();
}

function countCombinations(view, dimensions, cells) {
  return new Set(cells.map((cell) => keyOf(view, dimensions, cell))).size;
}

/** The cells in groups that share the dimensions' levels, in the order of nested loops. */
function groupCells(view, dimensions, cells) {
  const groups = new Map();
  for (const cell of cells) {
    const key = keyOf(view, dimensions, cell);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(cell);
  }
  return [...groups.values()].sort(([one], [other]) => {
    const first = dimensions.find((d) => codeOf(view, d, one) !== codeOf(view, d, other));
    return codeOf(view, first, one) - codeOf(view, first, other);
  });
}

/** A cell's levels as text, such as "n = 100, ridge". */
function describe(view, dimensions, cell) {
  return dimensions
    .filter((dimension) => !levelOf(view, dimension, cell).absent)
    .map((dimension) => {
      const text = levelOf(view, dimension, cell).text;
      return dimension === ESTIMATOR || dimension.name === "model" ? text : `${dimension.title} = ${text}`;
    })
    .join(", ");
}

/** The 95% Monte Carlo interval, as in plots/intervals.py: Wilson's for a share. */
function intervalOf(measure, cell) {
  const value = measure.value[cell];
  const error = measure.mcse[cell] ?? 0;
  if (!measure.share) return [value - Z_95 * error, value + Z_95 * error];
  const binomial = value * (1 - value);
  const trials = error > 0 && binomial > 0 ? binomial / error ** 2 : measure.count[cell];
  const pull = Z_95 ** 2 / trials;
  const half = Math.sqrt(pull * binomial + pull ** 2 / 4);
  return [-half, half].map((step) => (value + pull / 2 + step) / (1 + pull));
}

/** A value and its Monte Carlo error as text, to two digits of the error. */
function valueText(measure, cell) {
  const value = measure.value[cell];
  const error = measure.mcse[cell] && (measure.mcse[cell] > 1e-13 * Math.abs(value) ? measure.mcse[cell] : 0);
  if (error === null) return `${Number(value.toPrecision(4))}`;
  const places = error > 0 ? 1 - Math.floor(Math.log10(error)) : Infinity;
  const [shown, shownError] =
    places > 10
      ? [Number(value.toPrecision(4)), Number(error.toPrecision(2))]
      : [value, error].map((number) => number.toFixed(Math.max(places, 0)));
  return `${shown} (Monte Carlo error ${shownError})`;
}

/** Downloads the cells with the columns of `simsweep table --format csv`. explorer.py has escaped the texts. */
function downloadCsv(view, measures, cells) {
  const quoted = (value) => (/[",\r\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : (value ?? ""));
  const factors = study.dimensions.filter((dimension) => dimension.by === "scenario");
  const curves = view.curve ? [view.curve] : [];
  const hasAlpha = measures.some((measure) => measure.alpha !== null);
  const alpha = (value) => (hasAlpha ? [value] : []);
  const valueColumns = ["value", "mcse", "replications", ...curves.map(({ csv }) => csv)];
  const rows = [
    [...factors.map(({ csv }) => csv), "estimator", "parameter", "measure", ...alpha(study.alphaColumn), ...valueColumns],
  ];
  for (const cell of cells) {
    for (const measure of measures.filter(({ value, infinite }) => value[cell] !== null || cell in infinite)) {
      rows.push([
        ...factors.map((factor) => levelOf(view, factor, cell).csv),
        study.estimators[view.estimator[cell]],
        view.parameters[view.parameter[cell]],
        measure.csv,
        ...alpha(measure.alpha),
        ...[measure.infinite[cell] ?? measure.value[cell], measure.mcse[cell], measure.count[cell]],
        ...curves.map((curve) => levelOf(view, curve, cell).csv),
      ]);
    }
  }
  const text = rows.map((row) => `${row.map(quoted).join()}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  element("a", { href, download: `${study.name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
