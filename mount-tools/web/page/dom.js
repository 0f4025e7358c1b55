// Building elements, and bringing the page up to date. Strings only ever become text nodes and attribute values.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | EventListener>} Properties */

const events = /** @type {const} */ (["onclick", "oninput", "onchange", "onsubmit", "onpointerdown"]);

/**
 * @template {Element} Made
 * @param {Made} element
 * @param {Properties} properties
 * @param {(Child | Child[])[]} children
 */
function fill(element, properties, children) {
  for (const [name, value] of Object.entries(properties)) {
    if (typeof value === "function") Reflect.set(element, name, value);
    else if (value !== false && value !== null && value !== undefined)
      element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

/**
 * @param {string} tag With classes, as in "p.note".
 * @param {Properties} [properties]
 * @param {...(Child | Child[])} children
 */
export function h(tag, properties = {}, ...children) {
  const [name = "", ...classes] = tag.split(".");
  return fill(document.createElement(name), { class: classes.join(" ") || null, ...properties }, children);
}

/**
 * @param {string} name
 * @param {Properties} [properties]
 * @param {...(Child | Child[])} children
 */
export function svg(name, properties = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", name), properties, children);
}

/** @param {Event} event From a field. */
export function valueOf(event) {
  return /** @type {HTMLInputElement} */ (event.target).value;
}

/**
 * @param {Element} shown
 * @param {Element} wanted
 */
function copyAttributes(shown, wanted) {
  for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of wanted.attributes)
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  for (const name of events) Reflect.set(shown, name, Reflect.get(wanted, name));
  if (shown instanceof HTMLInputElement && wanted instanceof HTMLInputElement) {
    shown.checked = wanted.checked;
    const isInUse = shown.type === "range" ? shown.matches(":active") : shown === document.activeElement;
    if (wanted.hasAttribute("value") && !isInUse) shown.value = wanted.value;
  }
}

/**
 * Makes `shown` like `wanted`, and keeps the elements that are alike: with them stay the focus, a drag and typed
 * text. One whose `data-key` differs is another element.
 * @param {ChildNode} shown
 * @param {ChildNode} wanted
 */
export function patch(shown, wanted) {
  if (!(shown instanceof Element && wanted instanceof Element)) {
    if (!shown.isEqualNode(wanted)) shown.replaceWith(wanted);
    return;
  }
  if (
    shown.tagName !== wanted.tagName ||
    shown.getAttribute("data-key") !== wanted.getAttribute("data-key")
  ) {
    shown.replaceWith(wanted);
    return;
  }
  copyAttributes(shown, wanted);
  const old = [...shown.childNodes];
  const children = [...wanted.childNodes];
  children.forEach((child, index) => (old[index] ? patch(old[index], child) : shown.append(child)));
  for (const extra of old.slice(children.length)) extra.remove();
  const chosen = shown instanceof HTMLSelectElement && shown.querySelector("option[selected]");
  if (chosen instanceof HTMLOptionElement && shown !== document.activeElement) chosen.selected = true;
}
