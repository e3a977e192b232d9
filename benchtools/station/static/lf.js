// The LF database, and the backoff for one of its entries or for a run.
"use strict";

{
  const advice = $("#advice"), entries = $("#entries"), source = advice.elements.source;
  const fixed = (value, scale = 1) => (value === null ? "" : String(+(value / scale).toFixed(2)));
  const nameOf = (entry) => [entry.manufacturer, entry.model, entry.serial, entry.spacing_hz && `${fixed(entry.spacing_hz, 1e6)} MHz spacing`].filter(Boolean).join(" ");

  const advise = latestOnly(async () => {
    const { source: chosen, ...typed } = fieldsOf(advice);
    if (chosen) show(advice, await call("backoff", { ...JSON.parse(chosen), typed }));
  });

  function choose(entry) {
    source.value = JSON.stringify({ entry: entry.id });
    advise();
  }

  const list = latestOnly(async () => {
    const [reply, { runs = [] }] = await Promise.all([call("lf_list", { search: entries.elements.search.value }), call("runs", { search: "backoff" })]);
    if (!show(entries, reply)) return;
    const before = source.value, button = (entry) => element("button", { type: "button", onclick: () => choose(entry) }, "Use");
    source.replaceChildren(
      element("optgroup", { label: "Database" }, ...reply.entries.map((entry) => new Option(nameOf(entry), JSON.stringify({ entry: entry.id })))),
      element("optgroup", { label: "Runs" }, ...runs.map((run) => new Option(`${run.started} ${run.dut} ${run.serial}`, JSON.stringify({ name: run.name })))),
    );
    if ([...source.options].some((option) => option.value === before)) source.value = before;
    $("table", entries).replaceChildren(
      tableRow(["", "Amplifier", "Technology", "Psat, dBm", "LF total, dB", "Source"], "th"),
      ...reply.entries.map((entry) => tableRow([button(entry), nameOf(entry), entry.technology, fixed(entry.psat_dbm), fixed(entry.lf_total_db), entry.source + (entry.flag ? ", flagged" : "")])),
    );
    $(".count", entries).textContent = reply.count > reply.entries.length ? `The newest ${reply.entries.length} of ${reply.count}. Search to find the others.` : "";
    const traces = [...grouped(reply.entries, (entry) => entry.technology)].map(([technology, own], index) => ({
      name: plain(technology), mode: "markers", hoverinfo: "text", text: own.map((entry) => plain(nameOf(entry))),
      x: own.map((entry) => entry.psat_dbm), y: own.map((entry) => entry.lf_total_db),
      marker: { size: 10, color: COLOURS[index % COLOURS.length], symbol: own.map((entry) => index % 5 + (entry.simulated || entry.flag ? 100 : 0)) },
    }));
    plot($(".chart", entries), traces, "Psat (dBm)", "LF, total basis (dB)");
    advise();
  });

  const showTarget = () => ($("output", advice).value = advice.elements.ci.value);
  advice.oninput = () => { showTarget(); advise(); };
  entries.elements.search.oninput = list;
  $("#lf").addEventListener("opened", () => { showTarget(); list(); });
}
