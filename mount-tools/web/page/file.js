// One file: its history, and a version or the difference between two.
/** @import {Fields, Pulse, Version, View} from "./types.js" */
import { ask } from "./api.js";
import { byline, contentBox, diffBox, downloadButton } from "./content.js";
import { h } from "./dom.js";
import { graph, laneClass, lanesOf } from "./graph.js";
import { explain } from "./notice.js";
import { badge, breadcrumbs, empty, link, name, pager, sizeText, timeText } from "./parts.js";
import { address, go, refresh } from "./route.js";

const patienceMs = 400;

/** @param {Version} version */
function whatHappened(version) {
  if (version.renamed_from) return ["renamed from ", name(version.renamed_from)];
  if (version.renamed_to) return ["renamed to ", name(version.renamed_to)];
  if (version.op === "delete") return ["deleted"];
  return [
    sizeText(version.size),
    (version.parents?.length ?? 0) > 1 && (version.merged ? ", merged" : ", joins two sides"),
  ];
}

/**
 * @param {Version} version
 * @param {Fields} fields With the chosen version.
 * @param {string} current
 */
function versionRow(version, fields, current) {
  const isChosen = version.version === fields.version;
  const isOther = version.version === fields.other;
  const compare = () => go(address("file", { ...fields, other: isOther ? null : version.version }));
  return h(
    isChosen || isOther ? "li.chosen" : "li",
    {},
    h(
      "a",
      {
        href: address("file", { ...fields, version: version.version, other: null }),
        "aria-current": isChosen && "true",
        title: version.version,
      },
      h(
        "span",
        {},
        timeText(version.time),
        version.version === current && badge("current", "good"),
        version.lost && badge("other side", "warn"),
      ),
      h("span.faint", {}, name(version.node), ": ", whatHappened(version)),
    ),
    !isChosen &&
      h(
        "button",
        { onclick: compare, "aria-pressed": String(isOther), title: "Compare with the chosen version" },
        "Diff",
      ),
  );
}

/**
 * @param {Fields} fields
 * @param {string} current
 * @param {Pulse} pulse
 */
async function viewer(fields, current, pulse) {
  const { path, version, other } = fields;
  const chosen = await ask("text", { path, version });
  if (other) {
    const second = await ask("text", { path, version: other });
    const [older, newer] = second.version < chosen.version ? [second, chosen] : [chosen, second];
    const diff = await ask("diff", { path, older: older.version, newer: newer.version });
    const close = h("a.button", { href: address("file", { ...fields, other: null }) }, "Close the diff");
    return [
      h("div.actions.bar", {}, h("strong.grow", {}, "Older on the left, newer on the right"), close),
      diffBox(older, newer, diff),
    ];
  }
  const mayRestore = !pulse.read_only && chosen.version !== current && chosen.op === "put";
  const restore = h(
    "a.button.primary",
    { href: address("restore", { path, version: chosen.version }) },
    "Restore this version…",
  );
  return [
    h(
      "div.actions.bar",
      {},
      h("span.grow", {}, byline(chosen)),
      downloadButton(chosen),
      mayRestore && restore,
    ),
    contentBox(chosen),
  ];
}

/** @type {?{key: string, parts: Promise<Element[]>}} */
let awaited = null;

/**
 * Content may have to come from a bucket, and the history need not wait for that.
 * @param {Fields} fields
 * @param {string} current
 * @param {Pulse} pulse
 */
async function viewerOrPlaceholder(fields, current, pulse) {
  const key = JSON.stringify([fields, current]);
  const failure = (/** @type {unknown} */ error) => [
    empty(explain(error), " Pick another version, or reload to try again."),
  ];
  const parts = awaited?.key === key ? awaited.parts : viewer(fields, current, pulse).catch(failure);
  const inTime = await Promise.race([parts, new Promise((resolve) => setTimeout(resolve, patienceMs))]);
  if (!inTime && awaited?.key !== key) void parts.then(refresh);
  awaited = inTime ? null : { key, parts };
  return inTime ? parts : [empty("Fetching the content…")];
}

/** @type {View} */
export async function fileView(given, pulse) {
  const { path, from, below } = given;
  const { versions, next, current, conflict, local } = await ask("history", { path, from, below });
  const fields = {
    ...given,
    version: given.version ?? (versions.find((version) => version.op === "put") ?? versions[0])?.version,
  };
  const shown = await viewerOrPlaceholder(fields, current, pulse);
  const legend = lanesOf(versions).map((node, lane) =>
    h("span", {}, h(`i.key.${laneClass(lane)}`), name(node || "(original)")),
  );
  const movedTo = versions[0]?.version === current && versions[0].renamed_to;
  return h(
    "div",
    {},
    h(
      "div",
      {},
      h("div.heading", {}, breadcrumbs(path, "files")),
      conflict &&
        h(
          "p.note.warn",
          {},
          h("span", {}, "This file was changed in two places at once."),
          link(address("conflict", { path }), "Settle the conflict"),
        ),
      local && h("p.note", {}, "A rule keeps this file on this node, with no history."),
      movedTo &&
        h(
          "p.note",
          {},
          h("span", {}, "It was renamed to ", link(address("file", { path: movedTo }), name(movedTo)), "."),
        ),
    ),
    h(
      "div.history",
      {},
      h(
        "section.card.versions",
        { "aria-label": "Versions" },
        h("div.actions.bar", {}, legend),
        h(
          "div.lanes",
          {},
          graph(versions),
          h(
            "ol",
            {},
            versions.map((version) => versionRow(version, fields, current)),
          ),
        ),
        pager(
          below && address("file", { ...fields, from: null, below: null }),
          next && address("file", { ...fields, ...next }),
        ),
      ),
      h("section.card", { "aria-label": "Content" }, shown),
    ),
  );
}
