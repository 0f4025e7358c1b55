// The line that says how the last action went.
/** @import {Child} from "./dom.js" */
import { h } from "./dom.js";
import { prose } from "./parts.js";
import { refresh } from "./route.js";

/** @type {?{tone: string, parts: () => Child[], shownAt: string}} */
let notice = null;
let isBusy = false;
const doubleClickMs = 400;

/**
 * Good news may offer an undo, so it stays until it is dismissed. A failure goes with its view.
 * @param {"good" | "bad"} tone
 * @param {() => Child[]} parts
 */
export function announce(tone, parts) {
  notice = { tone, parts, shownAt: location.hash };
}

/**
 * @param {unknown} error
 * @returns {Child[]}
 */
export function explain(error) {
  const text = error instanceof Error ? error.message : String(error);
  return prose(
    `${text.replace(/^(the|this|that|there|something|open|only|in|a) /, (word) => word[0]?.toUpperCase() + word.slice(1))}.`,
  );
}

/**
 * A listener that makes a change, one at a time, and shows a failure.
 * @param {() => Promise<void>} work
 * @returns {EventListener}
 */
export function action(work) {
  return async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    document.body.classList.add("working");
    await work().catch((error) => announce("bad", () => explain(error)));
    refresh();
    // The second half of a double click must meet neither the old button nor whatever takes its place.
    setTimeout(() => {
      document.body.classList.remove("working");
      isBusy = false;
    }, doubleClickMs);
  };
}

export function noticeBar() {
  if (notice?.tone === "bad" && notice.shownAt !== location.hash) notice = null;
  const dismiss = () => {
    notice = null;
    refresh();
  };
  return h(
    "div.notices",
    { role: "status" },
    notice &&
      h(
        `div.note.${notice.tone}`,
        {},
        h("span", {}, notice.parts()),
        h("button", { onclick: dismiss }, "Dismiss"),
      ),
  );
}
