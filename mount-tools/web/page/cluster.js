// The members and the bucket, as this node sees them.
/** @import {Peer, View} from "./types.js" */
import { ask } from "./api.js";
import { h, svg } from "./dom.js";
import { badge, empty, name, prose, table, timeText } from "./parts.js";

const mostInPicture = 12;

/**
 * @param {Peer} peer
 * @returns {[string, "good" | "warn" | "bad" | "plain"]}
 */
function standing(peer) {
  const gaps = [
    peer.behind > 0 && `${peer.behind} behind`,
    peer.incoming > 0 && `${peer.incoming} incoming`,
  ].filter(Boolean);
  if (!peer.connected && !peer.paired) return ["not connected", "plain"];
  if (!peer.connected) return [["down", ...gaps].join(", "), "bad"];
  if (peer.differs) return ["differs", "bad"];
  if (gaps.length > 0) return [gaps.join(", "), "warn"];
  return peer.up_to_date ? ["up to date", "good"] : [peer.last_error ? "in trouble" : "comparing", "warn"];
}

/**
 * @param {number} x
 * @param {number} y
 * @param {string} text
 * @param {string} state
 */
function caption(x, y, text, state) {
  const short = text.length > 20 ? `${text.slice(0, 19)}…` : text;
  return [svg("text", { x, y, class: "name" }, short), svg("text", { x, y: y + 16 }, state)];
}

/**
 * This node is in the middle of a ring.
 * @param {string} own
 * @param {Peer[]} peers
 */
function picture(own, peers) {
  const [radiusX, radiusY] = peers.length > 4 ? [250, 170] : [160, peers.length > 2 ? 105 : 0];
  const shapes = peers.map((peer, index) => {
    const angle = (2 * Math.PI * (index + (peers.length > 2 ? 0.5 : 0))) / peers.length;
    const [x, y] = [Math.round(radiusX * Math.cos(angle)), Math.round(radiusY * Math.sin(angle))];
    const [state, tone] = standing(peer);
    const shape =
      peer.protocol === "bucket"
        ? svg("path", { d: `M${x - 18} ${y - 15}h36l-6 32h-24z` })
        : svg("circle", { cx: x, cy: y, r: 16 });
    const line = svg("line", { x2: x, y2: y, class: peer.connected ? null : "broken" });
    return svg("g", { class: tone }, line, shape, caption(x, y < 0 ? y - 42 : y + 36, peer.name, state));
  });
  const [width, height] = [radiusX + 85, radiusY + 65];
  return svg(
    "svg",
    {
      class: "ring",
      viewBox: `${-width} ${-height} ${2 * width} ${2 * height}`,
      height: 2 * height,
      "aria-hidden": "true",
    },
    shapes,
    svg("g", { class: "own" }, svg("circle", { r: 20 }), caption(0, 40, own, "this node")),
  );
}

/** @type {View} */
export async function clusterView() {
  const { node, peers, cluster, is_running } = await ask("cluster");
  const problems = [...(cluster?.problems ?? [])];
  if (!is_running && peers.length > 0)
    problems.push("The store is not mounted, so nothing syncs. Run `mount.trlmdb`.");
  const rows = peers.map((peer) => [
    [
      name(peer.name),
      peer.protocol === "bucket" && badge("bucket"),
      peer.role === "read-only" && badge("read-only"),
    ],
    badge(...standing(peer)),
    peer.address,
    peer.connected ? "now" : peer.last_seen && timeText(peer.last_seen),
    peer.last_error && prose(peer.last_error),
  ]);
  const worstFirst = [...peers].sort(
    (one, other) => Number(standing(one)[1] !== "bad") - Number(standing(other)[1] !== "bad"),
  );
  return h(
    "div",
    {},
    h("div.heading", {}, h("h1", {}, "Cluster")),
    h(
      "div",
      {},
      problems.map((problem) => h("p.note.warn", {}, h("span", {}, prose(problem)))),
    ),
    peers.length === 0
      ? empty(
          prose(
            "This node is alone. Run `trlmdb invite` to pair another, or `trlmdb bucket add` to sync through a bucket.",
          ),
        )
      : [
          h(
            "div.card",
            {},
            picture(node, peers.length > mostInPicture ? worstFirst.slice(0, mostInPicture) : peers),
          ),
          table(["Member", "State", "Address.optional", "Last seen.optional", "Last error.wide"], rows),
        ],
  );
}
