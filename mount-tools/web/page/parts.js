// Words and small elements that several views share.
/** @import {Child} from "./dom.js" */
/** @import {Fields} from "./types.js" */
import { h } from "./dom.js";
import { address } from "./route.js";

/** @type {Intl.DateTimeFormatOptions} */
const timeParts = {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  hourCycle: "h23",
};
const inThisYear = new Intl.DateTimeFormat(undefined, timeParts);
const inAnotherYear = new Intl.DateTimeFormat(undefined, { ...timeParts, year: "numeric" });

/** @param {string | number} time */
export function timeText(time) {
  const date = new Date(time);
  return (date.getFullYear() === new Date().getFullYear() ? inThisYear : inAnotherYear).format(date);
}

/** @param {number} bytes */
export function sizeText(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function plural(count, noun) {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {string} path */
export function nameOf(path) {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** @param {string} path */
export function parentOf(path) {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

/**
 * A name, which cannot turn the text around it about.
 * @param {string} text
 */
export function name(text) {
  return h("bdi", {}, text);
}

/**
 * @param {string} target
 * @param {...Child} children
 */
export function link(target, ...children) {
  return h("a", { href: target }, ...children);
}

/**
 * @param {string} text
 * @param {"good" | "warn" | "bad" | "plain"} [tone]
 */
export function badge(text, tone = "plain") {
  return h(`span.badge.${tone}`, {}, text);
}

/**
 * A sentence in which `this` is code.
 * @param {string} text
 */
export function prose(text) {
  return text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));
}

/** @param {...(Child | Child[])} children */
export function empty(...children) {
  return h("p.empty", {}, ...children);
}

/**
 * The path as a heading, with a link to each folder above it.
 * @param {string | null | undefined} path
 * @param {string} view
 * @param {Fields} [fields]
 */
export function breadcrumbs(path, view, fields = {}) {
  const names = path && path !== "." ? path.split("/") : [];
  const crumbs = ["All files", ...names].flatMap((text, depth) =>
    depth === names.length
      ? [name(text)]
      : [
          link(address(view, { ...fields, path: names.slice(0, depth).join("/") }), name(text)),
          h("span.faint", {}, " / "),
        ],
  );
  return h("h1", {}, crumbs);
}

/**
 * @param {string[]} headings A class may follow a heading after a dot, for it and for its column.
 * @param {(Child | Child[])[][]} rows
 */
export function table(headings, rows) {
  const classes = headings.map((heading) => heading.replace(/^[^.]*/, ""));
  const head = headings.map((heading, column) =>
    h(`th${classes[column]}`, { scope: "col" }, heading.split(".")[0]),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell, column) => h(`td${classes[column]}`, {}, cell)),
    ),
  );
  return h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body));
}

/**
 * @param {string | false | null | undefined} first The first page's address, unless this is it.
 * @param {string | false | null | undefined} next
 */
export function pager(first, next) {
  return h(
    "div.actions",
    {},
    first && h("a.button", { href: first }, "First page"),
    next && h("a.button", { href: next }, "Next page"),
  );
}
