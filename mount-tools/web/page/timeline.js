// The chart of activity, with the slider that picks a moment.
/** @import {Answers, Fields, Pulse} from "./types.js" */
import { ask } from "./api.js";
import { h, svg, valueOf } from "./dom.js";

import { plural, timeText } from "./parts.js";
import { address, currentRoute, go, refresh } from "./route.js";

const stops = 1000;
const spans = {
  "": "All time",
  "30d": "30 days",
  "7d": "7 days",
  "1d": "24 hours",
  "1h": "1 hour",
  "5m": "5 minutes",
};

/** @type {?{key: string, activity: Answers["activity"]}} */
let kept = null;

/**
 * While a past moment is shown the scale stands still, or the slider would creep.
 * @param {Fields} fields
 * @param {Pulse} pulse
 */
async function activityFor(fields, pulse) {
  const key = `${fields.span} ${pulse.cursor}`;
  const isDragged = document.querySelector("input[type=range]:active");
  if (!kept || !(isDragged || (fields.at && key === kept.key)))
    kept = { key, activity: await ask("activity", { span: fields.span }) };
  return kept.activity;
}

/**
 * @param {Answers["activity"]["bars"]} bars
 * @param {number} share Of them, that lies before the moment.
 */
function chart(bars, share) {
  const tallest = Math.log1p(Math.max(...bars.map((bar) => bar.saves + bar.deletes), 1));
  const shapes = bars.flatMap(({ saves, deletes }, x) => {
    if (saves + deletes === 0) return [];
    const height = Math.log1p(saves + deletes) / tallest;
    const red = (height * deletes) / (saves + deletes);
    const bar = { x: x + 0.1, width: 0.8 };
    return svg(
      "g",
      { class: x / bars.length > share ? "later" : null },
      svg("rect", { ...bar, class: "saves", y: 1 - height + red, height: height - red }),
      svg("rect", { ...bar, class: "deletes", y: 1 - height, height: red }),
    );
  });
  const total = bars.reduce((sum, bar) => sum + bar.saves + bar.deletes, 0);
  const label = `Activity: ${plural(total, "change")} or more`;
  return svg(
    "svg",
    { viewBox: `0 0 ${bars.length} 1`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    shapes,
  );
}

/**
 * @param {Fields} changed
 * @param {boolean} [replace]
 */
function revise(changed, replace = false) {
  const { view, fields } = currentRoute();
  go(address(view, { ...fields, after: null, ...changed }), { replace });
}

// A drag is one step for Back.
let isInDrag = false;

/**
 * @param {Fields} fields
 * @param {Pulse} pulse
 */
export async function timeline(fields, pulse) {
  const { start, end, bars } = await activityFor(fields, pulse);
  const snapshot = pulse.snapshots.find((other) => other.name === fields.at);
  const time = fields.at ? Date.parse(snapshot?.time ?? fields.at) : end;
  const share = Number.isNaN(time) ? 1 : Math.min(Math.max((time - start) / (end - start), 0), 1);
  const caption = !fields.at
    ? "Now"
    : snapshot
      ? `Snapshot ${snapshot.name}`
      : Number.isNaN(time)
        ? fields.at
        : timeText(time);

  /** @type {EventListener} */
  const slide = (event) => {
    const stop = Number(valueOf(event));
    revise(
      { at: stop === stops ? null : new Date(start + ((end - start) * stop) / stops).toISOString() },
      isInDrag,
    );
    isInDrag = true;
  };
  /** @param {string} direction */
  const step = (direction) => () =>
    ask("step", { at: currentRoute().fields.at, direction }).then((moment) => revise(moment), refresh);
  const options = Object.entries(spans).map(([value, text]) =>
    h("option", { value, selected: value === (fields.span ?? "") }, text),
  );
  return h(
    fields.at ? "section.timeline.past" : "section.timeline",
    { "aria-label": "Time" },
    h(
      "div.actions",
      {},
      h("strong.grow", {}, caption),
      h("button", { onclick: step("earlier"), title: "To before the last burst of changes" }, "‹ Earlier"),
      h("button", { onclick: step("later"), "aria-disabled": !fields.at && "true" }, "Later ›"),
      h("button", { onclick: () => revise({ at: null }), "aria-disabled": !fields.at && "true" }, "Now"),
      h(
        "select",
        {
          "aria-label": "How far back the chart goes",
          onchange: (event) => revise({ span: valueOf(event) }, true),
        },
        options,
      ),
    ),
    h(
      "div.track",
      {},
      chart(bars, share),
      h("input", {
        type: "range",
        max: stops,
        value: Math.round(share * stops),
        "aria-label": "Moment",
        "aria-valuetext": caption,
        oninput: slide,
        onchange: () => (isInDrag = false),
      }),
    ),
    h(
      "div.scale.faint",
      {},
      h("span", {}, timeText(start)),
      h("span", {}, h("i.key.saves"), "saves", h("i.key.deletes"), "deletes"),
      h("span", {}, "now"),
    ),
  );
}
