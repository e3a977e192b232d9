// Requests to the server. None of them throws: a failure is a reply with an error.

import { element } from "./dom.js";

/** @typedef {{error?: string, field?: string | null, html?: string, report?: string, message?: string} & Record<string, any>} Reply */

export const token = `token=${encodeURIComponent(new URLSearchParams(location.search).get("token") ?? "")}`;
/** @type {{words: Record<string, string>, roles: Record<string, string>, drivers: string[], mostBytes: number}} */
export const known = JSON.parse(document.body.dataset.known ?? "{}");
const NO_SERVER = "The server does not answer. Is benchtools still running in its terminal? What you typed is kept.";

/** @param {string} address @param {BodyInit} body @returns {Promise<Reply>} */
async function post(address, body) {
  try {
    const reply = await fetch(address, { method: "POST", body });
    return reply.status === 403 ? { error: await reply.text() } : await reply.json();
  } catch {
    return { error: NO_SERVER };
  }
}

/** @param {string} action @param {object} [fields] */
export function call(action, fields = {}) {
  return post(`/api/${action}?${token}`, JSON.stringify(fields));
}

/** The reply's `key` stands for the file in later requests. @param {File} file @returns {Promise<Reply>} */
export async function upload(file) {
  if (file.size > known.mostBytes) {
    return {
      error: `${file.name} has ${Math.ceil(file.size / 1e6)} MB; the limit is ${known.mostBytes / 1e6} MB. Split it.`,
    };
  }
  return post(`/api/upload?name=${encodeURIComponent(file.name)}&${token}`, file);
}

/** @param {string} path Within the folder of runs. @param {string} text */
export function reportLink(path, text) {
  const href = `/runs/${path.split("/").map(encodeURIComponent).join("/")}?${token}`;
  return element("a", { href, target: "_blank", rel: "noopener" }, text);
}

/** Hand a file to the browser, which keeps the page in front. @param {{name: string, base64: string}} file */
export function download(file) {
  const bytes = Uint8Array.from(atob(file.base64), (each) => each.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes]));
  element("a", { href, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
