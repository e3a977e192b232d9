// Runs: analyse dropped files; search, compare, resume and record past runs.
"use strict";

{
  const upload = $("#upload"), past = $("#past"), ticked = new Set();
  const ROLES = {
    "": "as its header says", input: "input level", output: "output level", output2: "output of the second tone", gain: "gain",
    im3: "IM3", im3_dbc: "IM3, in dBc", im3_lower: "lower IM3", im3_upper: "upper IM3", im5: "IM5", im5_lower: "lower IM5", im5_upper: "upper IM5",
    pim: "PIM", pim_dbc: "PIM, in dBc", floor: "noise floor", phase: "phase", frequency: "frequency", frequency_mhz: "frequency, in MHz",
    spacing: "tone spacing", spacing_mhz: "tone spacing, in MHz", condition: "a condition, such as the supply",
    oip3: "OIP3", iip3: "IIP3", p1db_out: "output P1dB", psat: "Psat",
  };
  let files = [];

  async function analyse() {
    const chosen = [...upload.querySelectorAll("#columns select")].filter((select) => select.value);
    const columns = Object.fromEntries(chosen.map((select) => [select.value, select.dataset.column]));
    if (Object.keys(columns).length < chosen.length) return show(upload, { error: "Two columns have the same role. Change one." });
    const { dut, ...typed } = fieldsOf(upload);
    const reply = await whileBusy($("button", upload), () => call("analyze", { files, columns, dut, typed }));
    if (reply.columns && !$("#columns tr")) {
      const role = (name) => {
        const select = element("select", { ariaLabel: `Role of ${name}` }, ...Object.entries(ROLES).map(([key, text]) => new Option(text, key)));
        select.dataset.column = name;
        return select;
      };
      $("#columns").replaceChildren(tableRow(["Column", "First values", "Role"], "th"), ...reply.columns.map(([name, values]) => tableRow([name, values, role(name)])));
    }
    $("#options").hidden = false;
    if (reply.error?.includes("--column")) reply.error += " Here, choose each column's role in the table above, and analyse again.";
    if (show(upload, reply)) list();
  }

  async function take(dropped) {
    const keys = [], mostBytes = Number(document.body.dataset.mostBytes);
    for (const file of dropped) {
      const limit = `${file.name} has ${Math.ceil(file.size / 1e6)} MB; the limit is ${mostBytes / 1e6} MB. Split it.`;
      const reply = file.size > mostBytes ? { error: limit } : await post(`upload?name=${encodeURIComponent(file.name)}`, file);
      if (!show(upload, reply)) return;
      keys.push(reply.key);
    }
    if (!keys.length) return;
    files = keys;
    upload.reset(); // the last DUT's name, Psat and pad must not pass for this one's
    $("#columns").replaceChildren();
    await analyse();
  }

  const list = latestOnly(async () => {
    const reply = await call("runs", { search: past.elements.search.value });
    if (reply.error) return show(past, reply);
    const rows = reply.runs.map((run) => tableRow([
      element("input", { type: "checkbox", ariaLabel: `Tick ${run.name}`, checked: ticked.has(run.name), onchange: (event) => ticked[event.target.checked ? "add" : "delete"](run.name) }),
      run.has_report ? reportLink(`${run.name}/report.html`, run.started || run.name) : run.started || run.name,
      run.kind + (run.simulated ? " (simulated)" : ""), run.dut, run.serial, run.figures,
      element("span", { className: /^[A-Z]+$/.test(run.verdict) ? run.verdict : "" }, run.status === "complete" ? run.verdict : run.status),
      ["complete", "damaged"].includes(run.status) ? "" : element("button", { type: "button", onclick: () => confirm(`Is the same DUT connected? ${run.dut} ${run.serial}`) && resume(run.name) }, "Resume"),
    ]));
    $("#run-list").replaceChildren(tableRow(["", "Report", "Kind", "DUT", "Serial", "First result", "Verdict", ""], "th"), ...rows);
    const count = reply.count > rows.length ? `The newest ${rows.length} of ${reply.count}. Search to find the others.` : "";
    $(".count", past).textContent = reply.count ? count : "No run here matches. The page lists the folder runs, within the one that it was started in.";
  });

  upload.onsubmit = analyse;
  $("[type=file]", upload).onchange = async (event) => { await take([...event.target.files]); event.target.value = ""; };
  addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    location.hash = "#runs";
    take([...event.dataTransfer.files]);
  });
  past.elements.search.oninput = list;
  for (const [id, action] of [["#compare", "compare"], ["#lf-add", "lf_add"]]) {
    $(id).onclick = async () => show(past, await whileBusy($(id), () => call(action, { runs: [...ticked], typed: fieldsOf(past) })));
  }
  $("#runs").addEventListener("opened", list);
  listeners.push((_, before) => before.running && !state.running && !$("#runs").hidden && list());
}
