// Draw one measure of some cells with BokehJS, a panel for each combination of the remaining factors.

const MARKERS = ["circle", "square", "triangle", "diamond", "inverted_triangle", "plus", "hex", "star"];
const SYMBOLS = ["●", "■", "▲", "◆", "▼", "✚", "⬢", "★"];
const TOOLTIP = '<div style="max-width: 16rem">@place<br><b>@figure</b><br>@fits</div>';
/** Stands for an x axis that has every scenario, in the order of nested loops. */
const ALL_SCENARIOS = { title: "scenario" };

/** Wraps a text so that Bokeh does not read what stands between $$ as TeX. */
function plainText(text) {
  return new (Bokeh.Models.get("PlainText"))({ text });
}

function varying(view, dimensions, cells) {
  return dimensions.filter((dimension) => countCombinations(view, [dimension], cells) > 1);
}

/** The candidate dimensions that are needed, besides the placed ones, to tell the cells apart. */
function dimensionsForPanels(view, candidates, placed, cells) {
  const whole = countCombinations(view, [...placed, ...candidates], cells);
  const mostLevelsFirst = [...candidates].sort((one, other) => other.levels.length - one.levels.length);
  let needed = candidates;
  for (const dimension of mostLevelsFirst.filter(({ name, role }) => name !== "model" && role !== "estimator")) {
    const rest = needed.filter((other) => other !== dimension);
    if (countCombinations(view, [...placed, ...rest], cells) === whole) needed = rest;
  }
  return needed;
}

/** Sorts cells into panels and series. Nothing is averaged: a dimension that is neither x nor colour makes panels. */
function arrange(view, cells, x, colour) {
  const dimensions = varying(view, dimensionsOf(view), cells);
  const byScenario = dimensions.filter(({ by }) => by === "scenario");
  const options = dimensions.filter(({ role }) => role === "option");
  const series = (colour === ESTIMATOR ? [ESTIMATOR, ...options] : [colour]).filter((one) => one !== x);
  const alongX = x === ALL_SCENARIOS ? byScenario : [x];
  const placed = [...alongX, ...series];
  const others = dimensions.filter((dimension) => !placed.includes(dimension));
  const panels = groupCells(view, dimensionsForPanels(view, others, placed, cells), cells);
  return { view, cells, x, alongX, series, others, panels };
}

/** The x axis: its range, scale and ticks, and `placeOf`, which gives a cell's position on it. */
function xAxisOf({ view, cells, x, alongX }) {
  const groups = groupCells(view, alongX, cells);
  const levels = x === ALL_SCENARIOS ? [] : groups.map(([cell]) => levelOf(view, x, cell));
  const present = levels.filter(({ absent }) => !absent || x.role !== "option");
  if (present.length > 1 && present.every(({ number }) => number !== null)) {
    const numbers = present.map(({ number }) => number);
    const [first, middle, last] = [0, numbers.length >> 1, numbers.length - 1].map((i) => numbers[i]);
    const logarithmic = numbers.length > 2 && first > 0 && last >= 8 * first && middle < last / 2.5;
    const areApart = numbers.slice(1).every((number, i) => number - numbers[i] >= (last - first) / 10);
    return {
      numeric: true,
      ends: [first, last],
      logarithmic,
      ticks: numbers.length <= 7 && (logarithmic || areApart) ? present.map(({ number, text }) => [number, text]) : null,
      placeOf: (cell) => levelOf(view, x, cell).number,
    };
  }
  const places = new Map(groups.flatMap((group, i) => group.map((cell) => [cell, i + 1])));
  const step = Math.ceil(groups.length / 12);
  const tickText = (i) => (x === ALL_SCENARIOS ? `${i + 1}` : levels[i].text);
  const ticks = groups.map((_, i) => [i + 1, tickText(i)]).filter((_, i) => i % step === 0);
  return {
    numeric: false,
    ends: [0.4, groups.length + 0.6],
    ticks: x === ALL_SCENARIOS && step > 1 ? null : ticks,
    placeOf: (cell) => places.get(cell),
  };
}

function newFigure(layout, measure, axis, yRange, logarithmic) {
  const figure = Bokeh.Plotting.figure({
    height: layout.panels.length === 1 ? 380 : 270,
    sizing_mode: "stretch_width",
    x_axis_type: axis.logarithmic ? "log" : "linear",
    y_axis_type: logarithmic ? "log" : "linear",
    y_range: yRange,
    ...(axis.numeric ? {} : { x_range: axis.ends }),
    tools: matchMedia("(pointer: fine)").matches ? "box_zoom,reset" : "",
    toolbar_location: "right",
    outline_line_color: null,
  });
  figure.xgrid.visible = false;
  figure.toolbar.setv({ logo: null, autohide: true });
  const [xAxis, yAxis] = [figure.below[0], figure.left[0]];
  const axisStyle = { axis_label_text_font_style: "normal", minor_tick_line_color: null };
  xAxis.setv({ ...axisStyle, axis_label: plainText(layout.x.title) });
  yAxis.setv({ ...axisStyle, axis_label: plainText(measure.title) });
  if (logarithmic) yAxis.formatter = new Bokeh.BasicTickFormatter();
  if (axis.logarithmic) xAxis.formatter = new Bokeh.BasicTickFormatter();
  if (axis.ticks) {
    xAxis.ticker = new Bokeh.FixedTicker({ ticks: axis.ticks.map(([place]) => place) });
    xAxis.major_label_overrides = new Map(axis.ticks.map(([place, text]) => [place, plainText(text)]));
    if (axis.ticks.map(([, text]) => text).join(" ").length > 36) xAxis.major_label_orientation = 0.7;
  }
  for (const location of measure.lines) {
    figure.add_layout(new Bokeh.Span({ location, dimension: "width", line_color: "#666", line_dash: "dashed" }));
  }
  return figure;
}

/** Draws one series, and returns the renderer of its points. */
function drawSeries(figure, { view }, measure, axis, cells, { color, marker, shift, bandOpacity, floor }) {
  // An estimator that lacks the option on the axis is drawn as a horizontal line.
  const isHorizontal = axis.numeric && axis.placeOf(cells[0]) === null;
  const drawn = isHorizontal ? [cells[0], cells[0]] : [...cells].sort((a, b) => axis.placeOf(a) - axis.placeOf(b));
  const named = dimensionsOf(view).filter(({ levels, role }) => levels.length > 1 || role === "estimator");
  const intervals = drawn.map((cell) => intervalOf(measure, cell));
  const source = new Bokeh.ColumnDataSource({
    data: {
      x: isHorizontal ? axis.ends : drawn.map((cell) => axis.placeOf(cell) + (axis.numeric ? 0 : shift)),
      y: drawn.map((cell) => measure.value[cell]),
      low: intervals.map(([low]) => Math.max(low, floor)),
      high: intervals.map(([, high]) => high),
      place: drawn.map((cell) => describe(view, named, cell)),
      figure: drawn.map((cell) => `${measure.title}: ${valueText(measure, cell)}`),
      fits: drawn.map((cell) => counted(measure.count[cell], "replication")),
    },
  });
  const [x, y, low, high] = ["x", "y", "low", "high"].map((field) => ({ field }));
  if (axis.numeric && drawn.length > 1) {
    figure.varea({ source, x, y1: low, y2: high, fill_color: color, fill_alpha: bandOpacity });
    figure.line({ source, x, y, line_color: color, line_width: 1.8 });
  } else {
    figure.segment({ source, x0: x, x1: x, y0: low, y1: high, line_color: color, line_alpha: 0.55 });
  }
  return figure.scatter({ source, x, y, marker, color, size: drawn.length > 30 || isHorizontal ? 4 : 7 });
}

/** The range of the y axis that all panels share, with room for the intervals and the reference line. */
function yRangeOf(measure, cells, logarithmic) {
  let ends = cells.flatMap((cell) => [measure.value[cell], ...intervalOf(measure, cell)]);
  ends.push(...measure.lines);
  if (logarithmic) ends = ends.filter((end) => end > 0).map(Math.log);
  const low = ends.reduce((one, other) => Math.min(one, other));
  const high = ends.reduce((one, other) => Math.max(one, other));
  const margin = 0.05 * (high - low || Math.abs(high) || 1);
  const range = [low - margin, high + margin];
  return logarithmic ? range.map(Math.exp) : range;
}

/** The name and style of each shown series. Styles are assigned over all cells, so that a filter changes none. */
function seriesStyles({ view, series, cells }) {
  const owners = series.some(({ by }) => by === "estimator")
    ? [...series, ...study.dimensions.filter(({ role }) => role === "option")]
    : series;
  const everyCell = [...view.scenario.keys()];
  const order = groupCells(view, series, everyCell).map(([cell]) => keyOf(view, series, cell));
  const shown = groupCells(view, series, cells);
  return new Map(
    shown.map((group, i) => {
      const key = keyOf(view, series, group[0]);
      const rank = order.indexOf(key);
      const constant = [...new Set(owners)].filter((one) => countCombinations(view, [one], group) === 1);
      const style = {
        name: describe(view, constant, group[0]) || levelOf(view, series[0] ?? ESTIMATOR, group[0]).text,
        color: study.colours[rank % study.colours.length],
        marker: MARKERS[rank % MARKERS.length],
        symbol: SYMBOLS[rank % SYMBOLS.length],
        bandOpacity: Math.min(0.16, 0.6 / shown.length),
        shift: 0.5 * ((i + 0.5) / shown.length - 0.5),
      };
      return [key, style];
    }),
  );
}

function legendOf(styles) {
  return styles.map(({ name, color, symbol }) => {
    const mark = element("span", { textContent: symbol, ariaHidden: "true" });
    mark.style.color = color;
    return element("li", {}, mark, ` ${name}`);
  });
}

/** Draws the given panels of a layout, and resolves to Bokeh's views of them. */
function drawPanels(layout, panels, measure, logarithmic, container, legend) {
  const { view, cells, series, others } = layout;
  const [axis, styles, yRange] = [xAxisOf(layout), seriesStyles(layout), yRangeOf(measure, cells, logarithmic)];
  const floor = logarithmic ? yRange[0] : -Infinity;
  const drawn = new Set(panels.flat().map((cell) => keyOf(view, series, cell)));
  const entries = [...styles].filter(([key]) => drawn.has(key)).map(([, style]) => style);
  legend.replaceChildren(...(series.length ? legendOf(entries) : []));
  const shown = panels.map((panel) => {
    const figure = newFigure(layout, measure, axis, yRange, logarithmic);
    const renderers = groupCells(view, series, panel).map((own) => {
      const style = styles.get(keyOf(view, series, own[0]));
      return drawSeries(figure, layout, measure, axis, own, { ...style, floor });
    });
    figure.add_tools(new Bokeh.HoverTool({ renderers, tooltips: TOOLTIP, attachment: "vertical", visible: false }));
    const constant = others.filter((dimension) => countCombinations(view, [dimension], panel) === 1);
    const target = element("div");
    container.append(element("figure", {}, element("figcaption", {}, describe(view, constant, panel[0])), target));
    return Bokeh.Plotting.show(figure, target);
  });
  return Promise.all(shown);
}
