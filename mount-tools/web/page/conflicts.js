// The list of conflicts, and settling one.
/** @import {Answers, Content, Pulse, TextForm, View} from "./types.js" */
import { ask, change } from "./api.js";
import { byline, contentBox, downloadButton, formNote } from "./content.js";
import { h, valueOf } from "./dom.js";
import { action, announce, explain } from "./notice.js";
import { badge, empty, link, name, pager, table, timeText } from "./parts.js";
import { address, go, refresh } from "./route.js";

/** @type {Record<string, string>} */
const kinds = {
  edits: "It was edited in two places at once.",
  "edit-delete": "It was edited in one place and deleted in another.",
  unrelated: "Different files got this name.",
  "folders-merged": "Two folders got this name, and were merged.",
  "folders-crossed": "Folders were moved into each other, so this one was put back.",
};

/** @type {View} */
export async function conflictsView({ after }) {
  const { rows, next } = await ask("conflicts", { after });
  const cells = rows.map(({ path, kind, versions }) => [
    link(address("conflict", { path }), name(path)),
    kinds[kind],
    name(versions.map((version) => version.node).join(", ")),
    versions[0] && timeText(versions[0].time),
  ]);
  return h(
    "div",
    {},
    h("div.heading", {}, h("h1", {}, "Conflicts")),
    rows.length === 0
      ? empty(
          "There are no conflicts. When two nodes change one file at once, both versions are kept and it is listed here.",
        )
      : table(["Path", "What happened.wide", "Nodes.optional", "Latest.optional"], cells),
    pager(after && address("conflicts"), next && address("conflicts", { after: next })),
  );
}

/**
 * Merges that are being edited, by path. Each belongs to the sides that were shown when it was begun.
 * @type {Map<string, {basis: string, text: string, form: TextForm}>}
 */
const edits = new Map();
addEventListener("beforeunload", (event) => edits.size > 0 && event.preventDefault());

/**
 * @param {string} request
 * @param {Record<string, string>} fields
 */
async function settle(request, fields) {
  const path = fields.path ?? "";
  if (request === "keep" && edits.has(path) && !confirm("Drop the merge that you have been editing?")) return;
  await change(request, fields);
  edits.delete(path);
  go(address("conflicts"), { replace: true });
  announce("good", () => [
    "Settled ",
    name(path),
    " on every node. All sides stay in ",
    link(address("file", { path }), "its history"),
    ".",
  ]);
}

/**
 * @param {string} path
 * @param {Answers["conflict"]} conflict
 */
function editor(path, { basis, draft }) {
  const edit = edits.get(path) ?? (basis && draft ? { basis, ...draft } : null);
  if (!edit) return null;
  const save = action(async () => {
    const latest = edits.get(path) ?? edit;
    if (
      /^(<{7}|>{7}) /m.test(latest.text) &&
      !confirm("The text still has conflict marks. Save it all the same?")
    )
      return;
    await settle("merge", { path, ...latest });
  });
  /** @param {boolean} keepsText */
  const goOn = (keepsText) => () => {
    if (keepsText && basis) edits.set(path, { ...(edits.get(path) ?? edit), basis });
    else edits.delete(path);
    refresh();
  };
  const warning = h(
    "p.note.warn",
    {},
    h("span", {}, "The file has changed since you began. Your text is below, and nothing is overwritten."),
    !!draft && h("button", { onclick: goOn(true) }, "I have looked: go on with my text"),
    h("button", { onclick: goOn(false) }, "Discard my text"),
  );
  return h(
    "section.card",
    {},
    h(
      "div.actions.bar",
      {},
      h("h2.grow", {}, "Or edit a merge"),
      h("button.primary", { onclick: save }, "Save the merge"),
    ),
    h("div", {}, edit.basis !== basis && warning, formNote(edit.form)),
    h(
      "textarea",
      {
        "data-key": `${path} ${edit.basis}`,
        "aria-label": "The merged text",
        spellcheck: "false",
        rows: 14,
        oninput: (event) => edits.set(path, { ...edit, text: valueOf(event) }),
      },
      edit.text,
    ),
  );
}

/**
 * @param {string} path
 * @param {string} version
 * @param {(content: Content | null) => (Node | false)[]} heading
 */
async function sideCard(path, version, heading) {
  try {
    const content = await ask("text", { path, version });
    const about = h("div.actions.bar", {}, h("span.grow", {}, byline(content)), downloadButton(content));
    return h("section.card.side", {}, h("div.actions.bar", {}, heading(content)), about, contentBox(content));
  } catch (error) {
    return h("section.card.side", {}, h("div.actions.bar", {}, heading(null)), empty(explain(error)));
  }
}

/**
 * @param {string} path
 * @param {Answers["conflict"]} conflict
 * @param {Pulse} pulse
 */
async function sides(path, { basis, kind, versions, ancestor }, pulse) {
  if (!basis)
    return empty(
      "This is not in conflict any more. ",
      link(address("file", { path }), "See its history"),
      ".",
    );
  /**
   * @param {string} version
   * @param {string} label
   */
  const keep = (version, label) =>
    !pulse.read_only &&
    h("button", { onclick: action(() => settle("keep", { path, basis, version })) }, label);
  if (kind.startsWith("folders"))
    return h(
      "div.actions",
      {},
      link(address("files", { path }), "Look at the folder"),
      keep("", "Accept it as it is"),
    );
  const cards = versions.map(({ version, node, op }, index) =>
    sideCard(path, version, () => [
      h("h2.grow", {}, name(node), index === 0 ? badge("current", "good") : badge("other side", "warn")),
      keep(version, op === "put" ? "Keep this one" : "Keep it deleted"),
    ]),
  );
  if (ancestor) cards.push(sideCard(path, ancestor, () => [h("h2.grow", {}, "Common ancestor")]));
  // New sides get new buttons, so that a key or a click that was meant for the old ones does nothing.
  return h("div.sides", { "data-key": basis }, await Promise.all(cards));
}

/** @type {View} */
export async function conflictView(fields, pulse) {
  const path = fields.path ?? "";
  const conflict = await ask("conflict", { path });
  const lacksAncestor = conflict.kind === "edits" && !conflict.ancestor;
  return h(
    "div",
    {},
    h(
      "div.heading",
      {},
      h("h1", {}, link(address("conflicts"), "Conflicts"), h("span.faint", {}, " / "), name(path)),
    ),
    h("p", {}, kinds[conflict.kind], lacksAncestor && " No common ancestor is stored."),
    await sides(path, conflict, pulse),
    !pulse.read_only && editor(path, conflict),
  );
}
