// A file's versions as a picture: newest at the top, a lane for each node, a line from each version to its parents.
/** @import {Version} from "./types.js" */
import { svg } from "./dom.js";

const rowHeight = 52; // As in style.css.
const laneWidth = 22;
const colourCount = 6;

/**
 * @param {Version[]} versions
 * @returns {string[]} The node of each lane.
 */
export function lanesOf(versions) {
  return [...new Set(versions.map((version) => version.node))].sort();
}

/** @param {number} lane */
export function laneClass(lane) {
  return `lane${lane % colourCount}`;
}

/** @typedef {{x: number, y: number}} Point */

/**
 * It changes lanes just above the parent. Within a lane it swerves around the versions between the two.
 * @param {Point} from
 * @param {Point} to
 * @param {boolean} isBlocked
 */
function curve(from, to, isBlocked) {
  const x = isBlocked ? from.x + laneWidth / 2 : from.x;
  const start = isBlocked ? `Q${x} ${from.y} ${x} ${from.y + rowHeight / 2}` : "";
  const bend = to.y - rowHeight / 2;
  return `M${from.x} ${from.y}${start}V${Math.max(to.y - rowHeight, from.y)}C${x} ${bend} ${to.x} ${bend} ${to.x} ${to.y}`;
}

/**
 * @param {Version} version
 * @param {Point} point
 */
function mark(version, { x, y }) {
  if (version.renamed_from || version.renamed_to)
    return svg("path", { class: "solid", d: `M${x} ${y - 7}l7 7-7 7-7-7z` });
  if (version.op === "delete")
    return svg("path", { class: "cross", d: `M${x - 5} ${y - 5}l10 10m0-10l-10 10` });
  return svg("circle", {
    class: (version.parents?.length ?? 0) > 1 ? "hollow" : "solid",
    cx: x,
    cy: y,
    r: 5,
  });
}

/** @param {Version[]} versions */
export function graph(versions) {
  const lanes = lanesOf(versions);
  const height = versions.length * rowHeight;
  const points = versions.map((version, row) => ({
    x: (lanes.indexOf(version.node) + 0.5) * laneWidth,
    y: (row + 0.5) * rowHeight,
  }));
  const lines = [];
  const marks = [];
  for (const [row, version] of versions.entries()) {
    const point = /** @type {Point} */ (points[row]);
    const colour = laneClass(lanes.indexOf(version.node));
    for (const parent of version.parents ?? []) {
      const parentRow = versions.findIndex((other) => other.version === parent);
      // One that is on another page, or pruned, gets a stub.
      const to = points[parentRow] ?? { x: point.x, y: point.y + rowHeight / 2 };
      const isBlocked = points.slice(row + 1, Math.max(parentRow, 0)).some((other) => other.x === point.x);
      const d = parentRow < 0 ? `M${point.x} ${point.y}V${to.y}` : curve(point, to, isBlocked);
      lines.push(svg("path", { class: `edge ${colour}${parentRow < 0 ? " stub" : ""}`, d }));
    }
    marks.push(svg("g", { class: colour }, mark(version, point)));
  }
  const rails = lanes.map((_, lane) =>
    svg("path", { class: "rail", d: `M${(lane + 0.5) * laneWidth} 0V${height}` }),
  );
  return svg(
    "svg",
    { class: "graph", width: (lanes.length + 0.25) * laneWidth, height, "aria-hidden": "true" },
    rails,
    lines,
    marks,
  );
}
