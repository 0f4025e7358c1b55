// What a restore would change, and the button that does it.
/** @import {View} from "./types.js" */
import { ask, change } from "./api.js";
import { h } from "./dom.js";
import { action, announce } from "./notice.js";
import { badge, empty, link, name, parentOf, plural, table, timeText } from "./parts.js";
import { address, go, refresh } from "./route.js";

/** @type {Record<string, [string, "good" | "warn" | "bad" | "plain"]>} */
const outcomes = {
  added: ["comes back", "good"],
  changed: ["gets its old content", "warn"],
  attributes: ["gets its old attributes", "plain"],
  renamed: ["moves back", "warn"],
  removed: ["is deleted", "bad"],
  pruned: ["stays: that version was pruned", "plain"],
};

/** @param {string} change */
function outcome(change) {
  const [text, tone] = outcomes[change] ?? [change, "plain"];
  return badge(text, tone);
}

/** @param {string} at */
function momentText(at) {
  const version = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)\.\d+Z-/.exec(at);
  if (version)
    return `the version of ${timeText(`${version.slice(1, 4).join("-")}T${version.slice(4).join(":")}Z`)}`;
  return /^\d{4}-\d\d-\d\dT/.test(at) && !Number.isNaN(Date.parse(at)) ? timeText(at) : `“${at}”`;
}

// The plan that the person has been shown. One that changes under their eyes must be acknowledged.
let seen = { hash: "", basis: "" };
addEventListener("hashchange", () => (seen = { hash: "", basis: "" }));

/** @type {View} */
export async function restoreView({ path, at, cursor, version }, pulse) {
  const hash = location.hash;
  const { changes, counts, for_good, basis } = await ask("restore", { path, at, cursor, version });
  if (seen.hash !== hash) seen = { hash, basis };
  const hasChanged = seen.basis !== basis;
  const acknowledge = () => {
    seen = { hash, basis };
    refresh();
  };
  const lasting = `${plural(for_good, "file")} here ${for_good === 1 ? "keeps" : "keep"} no history, and no undo brings back what is there now.`;
  const total = Object.values(counts).reduce((sum, count) => sum + count, 0);
  const doable = total - (counts.pruned ?? 0);
  const restore = action(async () => {
    if (for_good > 0 && !confirm(`${lasting} Restore all the same?`)) return;
    const done = await change("restore", { path, at, cursor, version, basis });
    go(address("files", { path: parentOf(done.path) }), { replace: true });
    const undo = address("restore", { path: done.path, cursor: String(done.undo) });
    announce("good", () => [
      "Restored ",
      name(done.path === "." ? "all files" : done.path),
      `: ${plural(done.changes, "change")}. `,
      link(undo, "Undo…"),
    ]);
  });
  const moment = version ?? at;
  const when = cursor ? "before the restore" : moment ? momentText(moment) : "before its last change";
  const rows = changes.map((row) => [
    outcome(row.renamed_from ? "renamed" : row.change),
    [
      name(row.path),
      row.type === "folder" && "/",
      row.renamed_from && h("span.faint", {}, " from ", name(row.renamed_from)),
      row.for_good && badge("for good", "bad"),
      row.settles && badge("settles its conflict", "warn"),
    ],
  ]);
  return h(
    "div",
    {},
    h(
      "div.heading",
      {},
      h(
        "h1",
        {},
        "Restore ",
        name(path && path !== "." ? path : "all files"),
        h("span.faint", {}, ` to ${when}`),
      ),
    ),
    h(
      "div",
      {},
      for_good > 0
        ? h("p.note.bad", {}, lasting)
        : h(
            "p",
            {},
            "This adds new versions, on every node. What it replaces stays in history, and you can undo it.",
          ),
      hasChanged &&
        h(
          "p.note.warn",
          {},
          h("span", {}, "Something has changed meanwhile, and so has the list below."),
          h("button", { onclick: acknowledge }, "I have looked"),
        ),
    ),
    h(
      "div.actions",
      {},
      h(
        "button.primary",
        { onclick: restore, disabled: doable === 0 || pulse.read_only || hasChanged },
        `Restore: ${plural(doable, "change")}`,
      ),
      h("button", { onclick: () => history.back() }, "Cancel"),
      total > changes.length &&
        Object.entries(counts).map(([kind, count]) =>
          h("span", {}, `${count.toLocaleString()} ×`, outcome(kind)),
        ),
    ),
    total === 0
      ? empty("It is already as it was then. Go back and pick another time.")
      : table(["What happens", "Path.wide"], rows),
    total > changes.length && h("p.aside", {}, `And ${(total - changes.length).toLocaleString()} more.`),
  );
}
