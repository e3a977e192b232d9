// Plots: the readings as they arrive, and the figures that were asked for with their limits.

import { element, find, findAll, latestOnly } from "./dom.js";
import { onChange, points, state } from "./state.js";

/** @type {{react: (...parts: unknown[]) => Promise<unknown>, purge: (place: Element) => void}} */
const plotly = /** @type {any} */ (window).Plotly;

export const COLOURS = ["#0060a0", "#d55e00", "#009e73", "#cc79a7", "#666666", "#e69f00", "#56b4e9"];
const RED = "#b3261e";
const X_TITLES = { level: "Input (dBm)", frequency: "Frequency (MHz)", time: "Time (s)" };
const LEAST_SPAN = 1; // of a figure's axis, so that noise does not look like ripple
const UNDER_THE_LIMIT_DB = 40;
const OVER_THE_LIMIT_DB = 20;

/** Plotly reads a few HTML tags in its labels. @param {unknown} text */
export function plain(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "% {");
}

/** @template T @param {T[]} items @param {(item: T) => string} keyOf @returns {Map<string, T[]>} */
export function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

/** @param {HTMLElement} place @param {object[]} traces @param {string} xTitle @param {string} yTitle @param {number[]} [yRange] */
export function plot(place, traces, xTitle, yTitle, yRange) {
  const layout = {
    margin: { l: 58, r: 12, t: 8, b: 42 },
    font: { family: "inherit", size: 13 },
    xaxis: { title: { text: xTitle }, zeroline: false, automargin: true },
    yaxis: { title: { text: yTitle }, zeroline: false, ...(yRange && { range: yRange, fixedrange: true }) },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    showlegend: true,
  };
  Object.assign(place, { role: "img", ariaLabel: `${yTitle} against ${xTitle}` });
  return plotly.react(place, traces, layout, { displayModeBar: false, responsive: true });
}

/** The upper tone and the upper products are larger and open, so that they do not hide the lower ones. @param {string} axis */
function readingTraces(axis) {
  const names = [...new Set(points.map((point) => point.name))];
  const named = new Set();
  return [...grouped(points, (point) => point.series).values()].map((all) => {
    const own = [...new Map(all.map((point) => [point.x, point])).values()].sort((a, b) => a.x - b.x);
    const { name } = own[0];
    const color = COLOURS[names.indexOf(name) % COLOURS.length];
    const isUpper = /upper|f2/.test(name);
    const showlegend = !named.has(name);
    named.add(name);
    const symbol = own.map((point) => (point.bound ? "triangle-down-open" : isUpper ? "circle-open" : "circle"));
    const look =
      axis === "time"
        ? { mode: "lines", line: { color, width: 2 } }
        : { mode: "lines+markers", line: { color, width: 1 }, marker: { color, size: isUpper ? 11 : 6, symbol } };
    return {
      name: plain(name),
      legendgroup: name,
      showlegend,
      x: own.map((point) => point.x),
      y: own.map((point) => point.y),
      ...look,
    };
  });
}

/** With a limit the scale is fixed about it, so that one part looks like the next. @param {HTMLElement} place */
function drawReadings(place) {
  const [axis, frequencyHz] = state.chart ?? ["level", null];
  /** @type {object[]} */
  const traces = readingTraces(axis);
  const xs = points.map((point) => point.x);
  const across = (/** @type {number} */ y) => ({ x: [Math.min(...xs), Math.max(...xs)], y: [y, y], mode: "lines" });
  const { limit, peak } = state;
  if (typeof limit === "number") traces.push({ ...across(limit), name: "limit", line: { color: RED, dash: "dash" } });
  if (typeof peak === "number" && axis !== "level")
    traces.push({ ...across(peak), name: "peak hold", line: { color: "#1b1f24", dash: "dot" } });
  const xTitle = X_TITLES[axis] + (frequencyHz ? ` at ${Number((frequencyHz / 1e6).toFixed(4))} MHz` : "");
  const range = typeof limit === "number" ? [limit - UNDER_THE_LIMIT_DB, limit + OVER_THE_LIMIT_DB] : undefined;
  return plot(place, traces, xTitle, `Level (${state.unit})`, range);
}

/** @param {HTMLElement} place @param {import("./state.js").Chart} chart */
function drawFigure(place, chart) {
  const named = (/** @type {import("./state.js").Trace} */ each) => ({
    ...each,
    name: plain(each.name),
    x: each.x.map((x) => (typeof x === "string" ? plain(x) : x)),
  });
  /** @type {object[]} */
  const traces = [
    ...chart.traces.map((each, index) => ({
      ...named(each),
      mode: "lines+markers",
      line: { color: COLOURS[index % COLOURS.length], width: 1.5 },
      showlegend: chart.traces.length <= COLOURS.length,
    })),
    ...chart.limits.map((each, index) => ({
      ...named(each),
      mode: "lines",
      line: { color: RED, dash: "dash" },
      showlegend: chart.limits.findIndex((other) => other.name === each.name) === index,
    })),
  ];
  if (chart.worst)
    traces.push({
      ...named(chart.worst),
      mode: "markers",
      marker: { symbol: "diamond-open", size: 16, color: "#1b1f24", line: { width: 2 } },
    });
  const ys = [...chart.traces, ...chart.limits].flatMap((each) => each.y).filter(Number.isFinite);
  const [lowest, highest] = [Math.min(...ys), Math.max(...ys)];
  const middle = (lowest + highest) / 2;
  const range = highest - lowest < LEAST_SPAN / 2 ? [middle - LEAST_SPAN / 2, middle + LEAST_SPAN / 2] : undefined;
  return plot(place, traces, chart.x_title, plain(chart.y_title), ys.length ? range : undefined);
}

/**
 * Show the runs of one view in its section. The figures, where there are any, take the place of the raw readings.
 * Gives a function that draws all again.
 * @param {string} view
 */
export function liveCharts(view) {
  const live = find(`#${view} .live`);
  const figures = find(`#${view} .figures-live`);
  /** @type {unknown} */
  let drawnPoints = null;
  /** @type {unknown} */
  let drawnFigures = null;

  const draw = latestOnly(async () => {
    await new Promise(requestAnimationFrame);
    if (live.offsetParent && points !== drawnPoints) {
      const drawing = points;
      await drawReadings(find(".chart", live));
      drawnPoints = drawing;
      live.dataset.drawn = String(drawing.length);
    }
    const charts = state.figures;
    if (!figures.offsetParent || !charts || charts === drawnFigures) return;
    for (const extra of findAll(".chart", figures).slice(charts.length)) {
      plotly.purge(extra);
      extra.remove();
    }
    while (figures.children.length < charts.length) figures.append(element("div", { className: "chart" }));
    await Promise.all(findAll(".chart", figures).map((place, index) => drawFigure(place, charts[index])));
    drawnFigures = charts;
  });

  function update() {
    const isOurs = state.view === view;
    const isMetered = typeof state.limit === "number" && state.running; // there the reading itself is the figure
    figures.hidden = !isOurs || !state.figures?.length || isMetered;
    live.hidden = !isOurs || !points.length || !figures.hidden;
    if (isOurs) draw();
  }
  onChange(update);
  return update;
}
