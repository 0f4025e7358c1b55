// Where the space goes.
/** @import {Usage, View} from "./types.js" */
import { ask } from "./api.js";
import { h, svg } from "./dom.js";
import { badge, breadcrumbs, empty, link, name, nameOf, prose, sizeText, table } from "./parts.js";
import { address } from "./route.js";

/** @param {Usage} line */
function stored(line) {
  return line.live_stored_bytes + line.history_stored_bytes;
}

/**
 * @param {Usage} line
 * @param {number} largest
 */
function bar(line, largest) {
  const live = line.live_stored_bytes / largest;
  return svg(
    "svg",
    { class: "share", viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("rect", { class: "lane0", width: live, height: 1 }),
    svg("rect", { class: "lane1", x: live, width: line.history_stored_bytes / largest, height: 1 }),
  );
}

/**
 * @param {string} label
 * @param {number} bytes
 * @param {string} [colour]
 */
function figure(label, bytes, colour) {
  return h(
    "div.card",
    {},
    h("span.faint", {}, colour && h(`i.key.${colour}`), label),
    h("strong", {}, sizeText(bytes)),
  );
}

/** @type {View} */
export async function spaceView({ path }) {
  const { lines, names, live, history, status } = await ask("space", { path });
  const largest = Math.max(...lines.map(stored), 1);
  const rows = lines.map((line) => [
    [
      link(
        address(line.folder ? "space" : "file", { path: line.path }),
        name(nameOf(line.path)),
        line.folder && "/",
      ),
      line.deleted && badge("deleted", "bad"),
    ],
    bar(line, largest),
    sizeText(line.live_stored_bytes),
    sizeText(line.history_stored_bytes),
    line.versions.toLocaleString(),
  ]);
  return h(
    "div",
    {},
    h("div.heading", {}, breadcrumbs(path, "space")),
    h(
      "div.figures",
      {},
      figure("Live files here", live, "lane0"),
      figure("History here", history, "lane1"),
      figure("The store on disk", status.size),
      figure(
        "Saved by sharing and compressing",
        status.deduplication_saved_bytes + status.compression_saved_bytes,
      ),
      status.absent_bytes > 0 && figure("Only in the bucket", status.absent_bytes),
    ),
    rows.length === 0
      ? empty("Nothing takes space here yet.")
      : table(["Name", ".wide.optional", "Live.number", "History.number", "Versions.number.optional"], rows),
    h(
      "p.aside",
      {},
      names > lines.length && `These are the largest of ${names.toLocaleString()}. `,
      prose("Sizes are as stored. `trlmdb prune` drops old versions."),
    ),
  );
}
