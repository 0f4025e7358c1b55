/** @import {Answers, Fields} from "./types.js" */
import { encode } from "./route.js";

// The address with the token leads here with the key, which the browser keeps for this port alone.
if (location.hash.startsWith("#key=")) {
  localStorage.setItem("key", location.hash.slice("#key=".length));
  history.replaceState(null, "", "/");
}

/**
 * @param {string} name
 * @param {Fields} fields
 */
export function urlOf(name, fields) {
  return `/api/${name}?${encode({ ...fields, key: localStorage.getItem("key") })}`;
}

/**
 * @param {string} url
 * @param {RequestInit} [options]
 */
async function request(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error(
      "the server does not answer. Run `trlmdb web` again, and open the address that it prints",
    );
  });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

/**
 * @template {keyof Answers} Name
 * @param {Name} name
 * @param {Fields} [fields]
 * @returns {Promise<Answers[Name]>}
 */
export function ask(name, fields = {}) {
  return request(urlOf(name, fields));
}

/**
 * @param {string} name
 * @param {Fields} fields
 * @returns {Promise<{path: string, changes: number, undo: number}>} These come only from a restore.
 */
export function change(name, fields) {
  const body = JSON.stringify(fields, (_, value) => value ?? undefined);
  return request(urlOf(name, {}), { method: "POST", headers: { "Content-Type": "application/json" }, body });
}
