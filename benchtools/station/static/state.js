// The server's state, as this tab was last told it. Views draw from it and never change it.

import { token } from "./server.js";

/**
 * @typedef {object} About What a run and its result are named by.
 * @property {string | null} dut
 * @property {string | null} serial
 * @property {string} bench
 * @property {string} procedure
 * @property {string} started
 * @property {{verdict: string, started: string, status: string}[]} earlier Tests of this serial in the lot.
 *
 * @typedef {object} Lot
 * @property {string} folder
 * @property {string} name
 * @property {string | null} dut
 * @property {string} bench
 * @property {string} procedure
 * @property {boolean} simulated
 * @property {string[]} limits
 * @property {string} headline Its yield.
 * @property {string} parts The latest, as HTML.
 *
 * @typedef {{name: string, value: string, limit: string, is_over: boolean}} Readout
 * @typedef {{name: string, x: (number | string)[], y: number[]}} Trace
 * @typedef {{x_title: string, y_title: string, traces: Trace[], limits: Trace[], worst: Trace | null}} Chart
 * @typedef {{series: string, name: string, x: number, y: number, bound: boolean}} Point One reading, in the state's unit.
 *
 * @typedef {object} State
 * @property {"on" | "off" | "unchecked" | "unknown" | "lost"} rf It is lost while the server cannot be reached.
 * @property {boolean} running
 * @property {number} number Of the run, which an answer must name.
 * @property {string[]} unconfirmed Benches that could not be confirmed off.
 * @property {{bench: string, dut: string | null, serial: string | null, simulated: boolean}[]} others Runs that were started elsewhere.
 * @property {{operator: string, lot: Lot | null, problem: string | null} | null} [station]
 * @property {{stage: string, share: number} | null} [search] The progress of the carrier planner.
 * @property {string | null} [view] The one that shows the run.
 * @property {About | null} [about]
 * @property {boolean} [unattended]
 * @property {boolean} [stopping]
 * @property {boolean} [simulated]
 * @property {string} [stage]
 * @property {string} [cue] What the operator is to do now.
 * @property {number} [done]
 * @property {number} [planned]
 * @property {number | null} [left_s]
 * @property {string | null} [question]
 * @property {boolean} [is_prompt] The question asks for something to be done.
 * @property {{name: string, state: string}[] | null} [steps]
 * @property {["level" | "frequency" | "time", number | null, string] | null} [chart] The axis, frequency and condition of the points.
 * @property {string} [unit]
 * @property {number | null} [limit]
 * @property {number | null} [peak]
 * @property {Chart[] | null} [figures]
 * @property {string | null} [run] The folder of the run that has ended.
 * @property {string | null} [verdict]
 * @property {Readout | null} [decided] The figure that decided the verdict.
 * @property {string | null} [reason]
 * @property {string | null} [advice]
 * @property {string | null} [error]
 * @property {string | null} [result] As HTML.
 * @property {boolean} [resumable]
 */

const TIME_SHOWN_S = 120;
const RETRY_MS = 1000;

/** @type {State} */
export let state = { rf: "lost", running: false, number: -1, unconfirmed: [], others: [] };
/** The readings of the sweep that is going, or of the last. @type {Point[]} */
export let points = [];
/** @type {((before: State) => void)[]} */
const listeners = [];

/** @param {(before: State) => void} listener */
export function onChange(listener) {
  listeners.push(listener);
}

/** @param {Partial<State>} news */
function take(news) {
  const before = state;
  state = { ...state, ...news };
  for (const listener of listeners) listener(before);
}

export function connect() {
  const socket = new WebSocket(`ws://${location.host}/live?${token}`);
  socket.onmessage = (message) => {
    socket.send(""); // ready for the next
    const news = JSON.parse(message.data);
    if (news.clear || news.points.length) {
      points = [...(news.clear ? [] : points), ...news.points].slice(-news.most_points);
      const newest = points.at(-1);
      if (newest && news.state.chart?.[0] === "time")
        points = points.filter((each) => each.x > newest.x - TIME_SHOWN_S);
    }
    take(news.state);
  };
  socket.onclose = () => {
    const error = state.running ? "The server has gone, which ends the run." : state.error;
    take({ rf: "lost", running: false, question: null, error });
    setTimeout(connect, RETRY_MS);
  };
}
