// A folder at some moment, and the names that a search finds.
/** @import {Fields, Pulse, Row, View} from "./types.js" */
import { ask } from "./api.js";
import { h } from "./dom.js";
import { badge, breadcrumbs, empty, link, name, nameOf, pager, sizeText, table, timeText } from "./parts.js";
import { address, currentRoute, go } from "./route.js";
import { timeline } from "./timeline.js";

const tones = /** @type {const} */ ({
  local: "plain",
  conflict: "warn",
  "gone since": "warn",
  deleted: "bad",
  damaged: "bad",
  pruned: "plain",
});

/**
 * @param {Row} row
 * @param {string} label
 * @param {Fields} fields
 * @param {Pulse} pulse
 */
function cellsOf(row, label, { at, span, deleted }, pulse) {
  const { path, state } = row;
  const target = row.folder
    ? address("files", { path, at, span, deleted })
    : address("file", { path, version: at && row.version });
  const isGone = state === "gone since" || (state === "deleted" && !at && (row.folder || !!row.version));
  const classes = `a.${row.folder ? "folder" : "file"}${state === "deleted" ? ".deleted" : ""}`;
  return [
    [
      h(classes, { href: target }, name(label), row.folder && "/"),
      state !== "live" && badge(state, tones[state]),
    ],
    row.size === undefined ? "" : sizeText(row.size),
    row.time && timeText(row.time),
    row.node && name(row.node),
    isGone &&
      !pulse.read_only &&
      h(
        "a",
        {
          href: address("restore", row.folder ? { path, at } : { path, version: row.version }),
          "aria-label": `Restore ${path}`,
        },
        "Restore…",
      ),
  ];
}

const headings = ["Name.wide", "Size.number", "Changed.optional", "By.optional", ".number"];

/**
 * Asks again while a page has run out of time before it found anything.
 * @template {{rows: Row[], next: ?string}} Page
 * @param {(after: Fields[string]) => Promise<Page>} pageAfter
 * @param {Fields[string]} after
 */
async function firstPageWithRows(pageAfter, after) {
  const hash = location.hash;
  let page = await pageAfter(after);
  while (page.rows.length === 0 && page.next && hash === location.hash) page = await pageAfter(page.next);
  return page;
}

/**
 * @param {string} view
 * @param {Fields} fields
 * @param {?string} next
 */
function pages(view, fields, next) {
  return pager(
    fields.after && address(view, { ...fields, after: null }),
    next && address(view, { ...fields, after: next }),
  );
}

/** @type {View} */
export async function filesView(fields, pulse) {
  const { path, at, span, deleted } = fields;
  const [time, { rows, next, exists }] = await Promise.all([
    timeline(fields, pulse),
    firstPageWithRows((after) => ask("folder", { path, at, deleted, after }), fields.after),
  ]);
  if (!next && !fields.after) rows.sort((one, other) => Number(other.folder) - Number(one.folder));
  const toggle = () =>
    go(address("files", { ...currentRoute().fields, after: null, deleted: deleted ? null : "no" }), {
      replace: true,
    });
  const nothing = at
    ? "Nothing was here then. Move the slider, or press Later."
    : `This folder is empty. Files that you save in ${pulse.store} show up here by themselves.`;
  return h(
    "div",
    {},
    time,
    h(
      "div.heading",
      {},
      breadcrumbs(path, "files", { at, span, deleted }),
      h("label", {}, h("input", { type: "checkbox", checked: !deleted, onchange: toggle }), "Show deleted"),
      (!!at || !exists) &&
        !pulse.read_only &&
        h(
          "a.button.primary",
          { href: address("restore", { path, at }) },
          at ? "Restore to this time…" : "Restore this folder…",
        ),
    ),
    rows.length === 0
      ? empty(nothing)
      : table(
          headings,
          rows.map((row) => cellsOf(row, nameOf(row.path), fields, pulse)),
        ),
    pages("files", fields, next),
  );
}

/** @type {View} */
export async function searchView(fields, pulse) {
  const { q, at } = fields;
  const { rows, next } = await firstPageWithRows((after) => ask("search", { q, at, after }), fields.after);
  return h(
    "div",
    {},
    h(
      "div.heading",
      {},
      h("h1", {}, "Names with “", name(q ?? ""), "”"),
      at && h("span", {}, "At the chosen time. ", link(address("search", { q }), "Search the present")),
    ),
    rows.length === 0
      ? empty("No such name, live or deleted. Try a shorter part of it.")
      : table(
          headings,
          rows.map((row) => cellsOf(row, row.path, fields, pulse)),
        ),
    pages("search", fields, next),
  );
}
