// A view's address is #/NAME?FIELDS.
/** @import {Fields} from "./types.js" */

/** @param {Fields} fields */
export function encode(fields) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(fields)) if (value) query.set(name, value);
  return query.toString().replaceAll("%2F", "/");
}

/**
 * @param {string} view
 * @param {Fields} [fields]
 */
export function address(view, fields = {}) {
  const query = encode(fields);
  return query ? `#/${view}?${query}` : `#/${view}`;
}

/** @returns {{view: string, fields: Fields}} */
export function currentRoute() {
  const [, view, query] = /^(?:#\/)?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { view: view || "files", fields: Object.fromEntries(new URLSearchParams(query)) };
}

/** Has the page drawn again. */
export function refresh() {
  dispatchEvent(new Event("refresh"));
}

/**
 * @param {string} target
 * @param {{replace?: boolean}} [how] Replacing leaves no step for Back.
 */
export function go(target, { replace = false } = {}) {
  if (replace) location.replace(target);
  else location.hash = target;
  refresh();
}
