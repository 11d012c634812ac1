// Building and updating the page. Text only ever enters it as text, never as markup.

export const $ = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Rewriting equal text would undo a selection and make screen readers repeat it.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Keeps one child for each item, reusing children so that focus survives an update.
export function syncChildren(parent, items, create, update) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, index) => update(parent.children[index] ?? parent.appendChild(create()), item));
}

// Each condition has a shape and a word as well as a colour.
const SHAPES = {
  healthy: ["M12 2a10 10 0 1 0 0 20a10 10 0 0 0 0-20z", "M7.3 12.4l3.2 3.2l6.2-6.8"],
  warning: ["M12 1.8L23.5 21.5H.5z", "M12 9.5v4.5M12 17.8v.1"],
  alarm: ["M7.7 1.5h8.6l6.2 6.2v8.6l-6.2 6.2H7.7l-6.2-6.2V7.7z", "M8.3 8.3l7.4 7.4M15.7 8.3l-7.4 7.4"],
  impaired: ["M12 .3L23.7 12L12 23.7L.3 12z", "M9.3 9.7a2.7 2.7 0 1 1 4 2.3c-.9.5-1.3.9-1.3 1.6M12 17v.1"],
  none: ["M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18z", "M8 12h8"],
};

export const mark = () => html("span", { class: "mark" });

export function setMark(node, condition, words = "") {
  const known = Object.hasOwn(SHAPES, condition) ? condition : "none";
  if (node.dataset.condition !== known) {
    const [shape, sign] = SHAPES[known];
    node.dataset.condition = known;
    node.replaceChildren(
      svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" },
        svg("path", { class: "shape", d: shape }),
        svg("path", { class: "sign", d: sign })),
      html("span"),
    );
  }
  setText(node.lastChild, words);
}

// A list of [name, value] pairs in a <dl>.
export function setFacts(list, facts) {
  syncChildren(list, facts, () => html("div", {}, html("dt"), html("dd")), (row, [name, value]) => {
    setText(row.firstChild, name);
    setText(row.lastChild, value);
  });
}

// The answer to a GET, or an Error in the server's own words.
export async function get(route, query = {}, timeoutS = 20) {
  const response = await fetch(address(route, query), { signal: AbortSignal.timeout(timeoutS * 1000) });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.error ?? `The station answered ${response.status}.`);
}

export const getJson = async (route, query) => (await get(route, query)).json();

// Relative, to work behind a proxy; and from `location`, since fetch refuses a base URL that
// holds a password.
export function address(route, query = {}) {
  const url = new URL(route, location.origin + location.pathname);
  url.search = new URLSearchParams(query);
  return url.href;
}
