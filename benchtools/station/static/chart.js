// The plot of readings as they arrive.
"use strict";

const COLOURS = ["#0060a0", "#d55e00", "#009e73", "#cc79a7", "#666666", "#e69f00", "#56b4e9"];
const X_TITLES = { level: "Input (dBm)", frequency: "Frequency (MHz)", time: "Time (s)" };
const TIME_SHOWN_S = 120;

// Plotly reads a few HTML tags in its labels.
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "% {");

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.has(keyOf(item)) ? groups.get(keyOf(item)).push(item) : groups.set(keyOf(item), [item]);
  return groups;
}

function plot(place, traces, xTitle, yTitle, more = {}) {
  const layout = {
    margin: { l: 58, r: 12, t: 8, b: 42 },
    font: { family: "inherit", size: 13 },
    xaxis: { title: { text: xTitle }, zeroline: false },
    yaxis: { title: { text: yTitle }, zeroline: false },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    showlegend: true,
    ...more,
  };
  return Plotly.react(place, traces, layout, { displayModeBar: false, responsive: true });
}

// Shows the runs of one view in its element `live`.
function liveChart(view, live) {
  let points = [];

  function traces(axis) {
    const series = grouped(points, (point) => point.series);
    const names = [...new Set(points.map((point) => point.name))], named = new Set();
    return [...series.values()].map((all) => {
      const own = [...new Map(all.map((point) => [point.x, point])).values()].sort((a, b) => a.x - b.x);
      const name = own[0].name, color = COLOURS[names.indexOf(name) % COLOURS.length], showlegend = !named.has(name);
      named.add(name);
      return {
        name: plain(name), legendgroup: name, showlegend, x: own.map((point) => point.x), y: own.map((point) => point.y),
        mode: axis === "time" ? "lines" : "lines+markers", line: { color, width: axis === "time" ? 2 : 1 },
        marker: axis === "time" ? {} : { color, size: 6, symbol: own.map((point) => (point.bound ? "triangle-down-open" : "circle")) },
      };
    });
  }

  const draw = latestOnly(async () => {
    await new Promise(requestAnimationFrame);
    if (!points.length || !live.offsetParent) return;
    const count = points.length, [axis, frequency] = state.chart, drawn = traces(axis), xs = points.map((point) => point.x);
    const across = (y, name, color, dash) => ({ name, x: [Math.min(...xs), Math.max(...xs)], y: [y, y], mode: "lines", line: { color, dash } });
    if (state.limit_dbm !== null) drawn.push(across(state.limit_dbm, "limit", "#b3261e", "dash"));
    if (axis === "time") drawn.push(across(state.peak_dbm, "peak hold", "#1b1f24", "dot"));
    const xTitle = X_TITLES[axis] + (frequency ? ` at ${+(frequency / 1e6).toFixed(4)} MHz` : "");
    await plot($(".chart", live), drawn, xTitle, "Level (dBm)");
    live.dataset.drawn = count;
  });

  listeners.push((news) => {
    if (state.view !== view) return;
    points = (news.clear ? [] : points).concat(news.points).slice(-(news.most_points ?? points.length));
    const last = points.at(-1), isTime = state.chart?.[0] === "time";
    if (isTime) points = points.filter((point) => point.x > last.x - TIME_SHOWN_S);
    live.hidden = !last;
    $(".cue", live).textContent = state.cue ?? "";
    const now = last ? `${isTime ? "Now" : last.name} ${last.bound ? "under " : ""}${last.y.toFixed(1)} dBm` : "";
    $(".now", live).textContent = now + (isTime ? `, peak ${state.peak_dbm.toFixed(1)} dBm` : "");
    if (news.points.length) draw();
  });
  live.closest("section").addEventListener("opened", draw);
}
