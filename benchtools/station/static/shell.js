// What every part of the page shares: requests, the tabs, the socket, and the bar with the RF state and Stop.
// Users' text enters the page only as text. The only HTML is the server's, in which all text is escaped.
"use strict";

const $ = (selector, within = document) => within.querySelector(selector);
const token = `token=${encodeURIComponent(new URLSearchParams(location.search).get("token"))}`;
const NO_SERVER = "The server does not answer. Is `benchtools serve` still running? What you typed is kept.";
const listeners = [];
let state = { running: false, rf: "lost" };

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function tableRow(cells, tag = "td") {
  return element("tr", {}, ...cells.map((cell) => element(tag, {}, cell ?? "")));
}

function reportLink(path, text) {
  const href = `/runs/${path.split("/").map(encodeURIComponent).join("/")}?${token}`;
  return element("a", { href, target: "_blank", rel: "noopener" }, text);
}

function say(place, text) {
  place.textContent = text ?? "";
  place.hidden = !text;
}

async function post(path, body) {
  try {
    const reply = await fetch(`/api/${path}${path.includes("?") ? "&" : "?"}${token}`, { method: "POST", body });
    return reply.status === 403 ? { error: await reply.text() } : await reply.json();
  } catch {
    return { error: NO_SERVER };
  }
}

const call = (action, fields = {}) => post(action, JSON.stringify(fields));
const fieldsOf = (form) => Object.fromEntries([...new FormData(form)].filter(([, value]) => typeof value === "string"));

// Put a reply into a form. An error marks the field that it names first.
function show(form, reply) {
  const fields = [...form.querySelectorAll("[name]")];
  const words = (reply.error ?? "").replace(/^\S+\.toml: /, "").match(/^\w+(?=[: ])|\w+(\.\w+)+|\w+_\w+/g) ?? [];
  const named = words.map((word) => fields.find((field) => field.name === word)).find(Boolean);
  for (const field of fields) field.ariaInvalid = field === named ? "true" : null;
  if (named?.closest("details")) named.closest("details").open = true;
  say($(".error", form), reply.error);
  if ($(".result", form)) $(".result", form).innerHTML = reply.html ?? "";
  $(".links", form)?.replaceChildren(...(reply.report ? [reportLink(reply.report, "Open the report")] : []));
  return !reply.error;
}

// Gives a function that starts `job`. While that runs, further calls add up to one more, so the last word is the newest.
function latestOnly(job) {
  let isBusy = false, isOwed = false;
  return async () => {
    isOwed = true;
    if (isBusy) return;
    isBusy = true;
    try {
      while (isOwed) { isOwed = false; await job(); }
    } finally { isBusy = false; }
  };
}

async function whileBusy(button, job) {
  button.disabled = true;
  try { return await job(); } finally { button.disabled = false; }
}

function openTab() {
  const tabs = [...document.querySelectorAll("main > section")];
  const chosen = tabs.find((tab) => `#${tab.id}` === location.hash) ?? tabs[0];
  for (const tab of tabs) tab.hidden = tab !== chosen;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${chosen.id}` ? "page" : null;
  scrollTo(0, 0);
  chosen.dispatchEvent(new Event("opened"));
}

function showBar(before) {
  const words = { on: "RF ON", off: "RF off", unchecked: "RF off (unchecked)", unknown: "RF MAY BE ON", lost: "No server: RF unknown" };
  $("#rf").dataset.rf = state.rf;
  $("#rf").textContent = words[state.rf];
  document.title = `${words[state.rf]} - benchtools`;
  $("#going").hidden = !state.running;
  Object.assign($("#going progress"), { max: state.planned || 1, value: state.done ?? 0 });
  const notes = [state.stopping ? "stopping" : state.stage, state.simulated && "simulated", state.unattended && "unattended"];
  $("#going span").textContent = notes.filter(Boolean).join(", ");
  $("#question").hidden = !state.question;
  if (state.question && state.question !== before.question) {
    $("#question p").textContent = `${state.question} Go on?`;
    $("#refuse").focus(); // so that a scanner's Enter never agrees
  }
  if (state.running && !before.running) say($("#notice"), "");
  const doubted = state.unconfirmed?.join(" and ");
  say($("#doubt"), doubted && `RF MAY STILL BE ON at ${doubted}. SWITCH OFF AT THE FRONT PANEL. Stop tries to reach it again.`);
}

function receive(news) {
  const before = state;
  state = news.state;
  showBar(before);
  for (const listener of listeners) listener(news, before);
}

function connect() {
  const socket = new WebSocket(`ws://${location.host}/live?${token}`);
  socket.onmessage = (message) => {
    socket.send(""); // ready for the next
    receive(JSON.parse(message.data));
  };
  socket.onclose = () => {
    receive({ state: { ...state, rf: "lost", running: false, question: null }, points: [] });
    setTimeout(connect, 1000);
  };
}

async function stop() {
  const reply = await call("stop");
  say($("#notice"), reply.error ?? reply.message);
  if (reply.message) setTimeout(() => $("#notice").textContent === reply.message && say($("#notice"), ""), 5000);
}

$("#stop").onclick = stop;
addEventListener("keydown", (event) => event.key === "Escape" && (state.running || ["unknown", "lost"].includes(state.rf)) && stop());
for (const [id, agrees] of [["#agree", true], ["#refuse", false]]) {
  $(id).onclick = async () => say($("#notice"), (await call("answer", { number: state.number, question: state.question, agrees })).error);
}
addEventListener("submit", (event) => event.preventDefault());
addEventListener("hashchange", openTab);
addEventListener("DOMContentLoaded", () => { openTab(); connect(); });
