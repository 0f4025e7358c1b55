// Draws the view that the address names, and again whenever the store has changed.
/** @import {Pulse, View} from "./types.js" */
import { ask } from "./api.js";
import { clusterView } from "./cluster.js";
import { conflictView, conflictsView } from "./conflicts.js";
import { h, patch, valueOf } from "./dom.js";
import { fileView } from "./file.js";
import { filesView, searchView } from "./files.js";
import { explain, noticeBar } from "./notice.js";
import { badge, empty, link, name } from "./parts.js";
import { restoreView } from "./restore.js";
import { address, currentRoute, go } from "./route.js";
import { snapshotsView } from "./snapshots.js";
import { spaceView } from "./space.js";

const pulseIntervalMs = 300;
const loadingAfterMs = 300;

/** @type {Map<string, {draw: View, tab: string}>} */
const views = new Map([
  ["files", { draw: filesView, tab: "files" }],
  ["search", { draw: searchView, tab: "files" }],
  ["file", { draw: fileView, tab: "files" }],
  ["restore", { draw: restoreView, tab: "files" }],
  ["snapshots", { draw: snapshotsView, tab: "snapshots" }],
  ["conflicts", { draw: conflictsView, tab: "conflicts" }],
  ["conflict", { draw: conflictView, tab: "conflicts" }],
  ["cluster", { draw: clusterView, tab: "cluster" }],
  ["space", { draw: spaceView, tab: "space" }],
]);
const tabs = {
  files: "Files",
  snapshots: "Snapshots",
  conflicts: "Conflicts",
  cluster: "Cluster",
  space: "Space",
};

/** @type {?Pulse} */
let pulse = null;
/** @type {unknown} */
let lostContact = null;
let shown = { hash: "", place: "", state: "" };
let latestDraw = 0;
let isDrawing = false;
let restUntil = 0;

function searchField() {
  const { view, fields } = currentRoute();
  /** @type {EventListener} */
  const search = (event) => {
    const now = currentRoute();
    const q = valueOf(event);
    go(
      address(q ? "search" : "files", {
        q,
        at: now.fields.at,
        path: ["files", "search"].includes(now.view) ? now.fields.path : null,
      }),
      { replace: now.view === "search" },
    );
  };
  const value = view === "search" ? (fields.q ?? "") : "";
  return h("input", {
    id: "search",
    type: "search",
    placeholder: "Search names  /",
    "aria-label": "Search by name",
    value,
    oninput: search,
  });
}

function header() {
  const current = views.get(currentRoute().view)?.tab;
  const links = Object.entries(tabs).map(([view, text]) =>
    h(
      "a",
      { href: address(view), "aria-current": view === current && "page" },
      text,
      view === "conflicts" && !!pulse?.conflicts && badge(String(pulse.conflicts), "warn"),
    ),
  );
  const about = pulse
    ? [name(pulse.store), " on ", name(pulse.node), pulse.read_only && badge("read-only")]
    : [];
  return h(
    "header",
    {},
    h("div.brand", {}, h("strong", {}, "trlmdb"), h("span.faint", {}, about)),
    h("nav", { "aria-label": "Views" }, links),
    searchField(),
  );
}

/** @param {?Element} content Null leaves the view as it is, with whatever was typed into it. */
function show(content) {
  const page = /** @type {Element} */ (document.getElementById("page"));
  if (!page.querySelector("main"))
    page.replaceChildren(h("header"), h("div"), h("main", { tabindex: -1 }, h("div")), h("div"));
  const [top, warning, main, notices] = /** @type {[Element, Element, HTMLElement, Element]} */ ([
    ...page.children,
  ]);
  patch(top, header());
  patch(
    warning,
    h("div", { role: "alert" }, !!lostContact && h("p.note.bad", {}, h("span", {}, explain(lostContact)))),
  );
  patch(notices, noticeBar());
  if (!content) return;
  main.classList.remove("loading");
  patch(/** @type {Element} */ (main.firstChild), content);

  const { view, fields } = currentRoute();
  const place = JSON.stringify([view, fields.path, fields.after, fields.below]);
  document.title = `${fields.path || view} · trlmdb`;
  if (place !== shown.place && document.activeElement?.id !== "search") {
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  }
  shown = { ...shown, hash: location.hash, place };
}

async function draw() {
  if (!pulse) return;
  const mine = ++latestDraw;
  const start = performance.now();
  const { view, fields } = currentRoute();
  const hash = location.hash;
  const slow = setTimeout(() => {
    if (mine === latestDraw && hash !== shown.hash) document.querySelector("main")?.classList.add("loading");
  }, loadingAfterMs);
  const home = link(address("files"), "Go to all files");
  isDrawing = true;
  const content = await (
    views.get(view)?.draw(fields, pulse) ?? Promise.reject(new Error("there is no such view"))
  ).catch((error) =>
    lostContact || (hash === shown.hash && view === "conflict")
      ? null
      : empty(explain(error), " ", home, ", or reload to try again."),
  );
  clearTimeout(slow);
  if (mine !== latestDraw) return;
  isDrawing = false;
  // A view that is costly to work out must not keep the machine busy while files are being written.
  restUntil = 2 * performance.now() - start;
  show(content);
}

async function watch() {
  if (!document.hidden || !pulse) {
    try {
      pulse = await ask("pulse");
      const wasLost = lostContact !== null;
      lostContact = null;
      const state = JSON.stringify(pulse);
      const isStale = wasLost || state !== shown.state || currentRoute().view === "cluster";
      if (isStale && !isDrawing && performance.now() >= restUntil) {
        shown.state = state;
        void draw();
      }
    } catch (error) {
      lostContact = error;
      shown.state = "";
      show(null);
    }
  }
  setTimeout(watch, pulseIntervalMs);
}

addEventListener("hashchange", () => {
  const field = document.getElementById("search");
  if (field instanceof HTMLInputElement && currentRoute().view !== "search") field.value = "";
  void draw();
});
addEventListener("refresh", draw);
addEventListener("keydown", (event) => {
  if (
    event.key !== "/" ||
    document.activeElement?.matches("textarea, input:not([type=range], [type=checkbox])")
  )
    return;
  event.preventDefault();
  document.getElementById("search")?.focus();
});
void watch();
