/** @import {View} from "./types.js" */
import { ask, change } from "./api.js";
import { h } from "./dom.js";
import { action, announce } from "./notice.js";
import { empty, link, name, table, timeText } from "./parts.js";
import { address } from "./route.js";

const create = action(async () => {
  const field = /** @type {HTMLInputElement} */ (document.getElementById("snapshot-name"));
  await change("create-snapshot", { name: field.value });
  field.value = "";
});

/** @param {string} snapshot */
function deleteButton(snapshot) {
  const remove = action(async () => {
    if (!confirm(`Delete the snapshot ${snapshot}? Its versions stay until they are pruned.`)) return;
    await change("delete-snapshot", { name: snapshot });
    announce("good", () => ["Deleted the snapshot ", name(snapshot), "."]);
  });
  return h("button", { onclick: remove, "aria-label": `Delete ${snapshot}` }, "Delete");
}

/** @type {View} */
export async function snapshotsView() {
  const { snapshots, read_only } = await ask("pulse");
  const rows = snapshots
    .sort((one, other) => other.time.localeCompare(one.time))
    .map((snapshot) => [
      link(address("files", { at: snapshot.name }), name(snapshot.name)),
      timeText(snapshot.time),
      !read_only && deleteButton(snapshot.name),
    ]);
  return h(
    "div",
    {},
    h("div.heading", {}, h("h1", {}, "Snapshots")),
    h(
      "p",
      {},
      "A snapshot names what this node holds now. It takes no space, and pruning spares all that it shows.",
    ),
    !read_only &&
      h(
        "form.actions",
        { onsubmit: create },
        h("input", {
          id: "snapshot-name",
          required: true,
          placeholder: "before-upgrade",
          "aria-label": "The new snapshot's name",
        }),
        h("button.primary", {}, "Make a snapshot"),
      ),
    rows.length === 0
      ? empty("There is none yet. Make one before a risky change.")
      : table(["Name.wide", "Made", ".number"], rows),
  );
}
