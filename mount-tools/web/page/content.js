// What a version holds, and how two differ.
/** @import {Content, Diff, TextForm} from "./types.js" */
import { urlOf } from "./api.js";
import { h } from "./dom.js";
import { empty, name, sizeText, timeText } from "./parts.js";

/** @param {Content} content */
function contentUrl({ path, version }) {
  return urlOf("content", { path, version });
}

/** @param {Content} content */
export function byline({ time, node, op, size }) {
  return h("span.faint", {}, `${timeText(time)}, `, name(node), op === "put" && `, ${sizeText(size)}`);
}

/** @param {Content} content */
export function downloadButton(content) {
  return content.op === "put" && h("a.button", { href: contentUrl(content) }, "Download");
}

/** @param {TextForm | undefined} form */
export function formNote(form) {
  return (
    form === "escaped" &&
    h("p.aside", {}, "Bytes that are not plain UTF-8 text show as \\xHH, and a backslash as \\\\.")
  );
}

/** @param {Content} content */
export function contentBox(content) {
  if (content.op !== "put") return empty("This is a delete. It has no content.");
  if (content.image) return h("div.image", {}, h("img", { src: contentUrl(content), alt: content.path }));
  if (content.text === undefined) return empty("This is not text. Download it to look at it.");
  if (content.size === 0) return empty("The file is empty.");
  return h(
    "div",
    {},
    content.link && h("p.aside", {}, "A symbolic link to:"),
    formNote(content.form),
    h("pre", {}, content.text),
    content.cut && h("p.aside", {}, "This is only the start. Download it for the rest."),
  );
}

/** @typedef {{number: number, text: string, change: string}} Line */

/** @param {Line | undefined} line */
function lineCells(line) {
  return [h("td.line", {}, line && String(line.number)), h(`td.${line?.change ?? "none"}`, {}, line?.text)];
}

/**
 * Pairs each run of removed lines with the added ones that follow it.
 * @param {string} hunks
 */
function diffRows(hunks) {
  /** @type {Element[]} */
  const rows = [];
  /** @type {[Line[], Line[]]} */
  let [left, right] = [[], []];
  let [leftNumber, rightNumber] = [0, 0];
  const flush = () => {
    for (let index = 0; index < Math.max(left.length, right.length); index++)
      rows.push(h("tr", {}, lineCells(left[index]), lineCells(right[index])));
    [left, right] = [[], []];
  };
  let latest = left;
  for (const line of hunks.split("\n")) {
    const text = line.slice(1);
    const start = /^@@ -(\d+)\S* \+(\d+)/.exec(line);
    if (start || line[0] === " ") flush();
    if (start) {
      [leftNumber, rightNumber] = [Number(start[1]), Number(start[2])];
      if (leftNumber > 1) rows.push(h("tr", {}, h("td.gap", { colspan: 4 }, "⋯")));
    }
    const change = { "-": "removed", "+": "added" }[line[0] ?? ""] ?? "same";
    if (line[0] === "-" || line[0] === " ") (latest = left).push({ number: leftNumber++, text, change });
    if (line[0] === "+" || line[0] === " ") (latest = right).push({ number: rightNumber++, text, change });
    const last = latest.at(-1);
    if (line[0] === "\\" && last && last.change !== "same") last.text += "  (no line end)";
    if (line[0] === " ") flush();
  }
  flush();
  return rows;
}

/**
 * @param {Content} older
 * @param {Content} newer
 * @param {Diff} diff
 */
export function diffBox(older, newer, { hunks, form, cut }) {
  const titles = h("div.halves.titles", {}, byline(older), byline(newer));
  if (hunks === undefined || (older.image && newer.image)) {
    const why =
      !older.image &&
      h("p.aside", {}, "These are not text, or are too long, so they are not compared by line.");
    return h("div", {}, titles, why, h("div.halves", {}, contentBox(older), contentBox(newer)));
  }
  return h(
    "div",
    {},
    titles,
    formNote(form),
    hunks
      ? h(
          "table.diff",
          {},
          h(
            "colgroup",
            {},
            ["line", "text", "line", "text"].map((kind) => h(`col.${kind}`)),
          ),
          h("tbody", {}, diffRows(hunks)),
        )
      : empty("Their content is the same."),
    cut && h("p.aside", {}, "These are only the first differences. Download both for the rest."),
  );
}
