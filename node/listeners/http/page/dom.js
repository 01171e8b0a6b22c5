// Builds elements. Strings become text nodes, so users' data is never parsed as HTML.

export const find = (selector) => document.querySelector(selector);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      node.addEventListener(name, value);
    } else {
      node.setAttribute(name, value);
    }
  }
  node.append(...children.filter((child) => child !== null));
  return node;
}

// An attribute whose value is a function is a listener. A child that is null is left out.
export function element(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Replaces only the children that differ, so that a refresh keeps the focus and the selection.
export function show(parent, ...children) {
  const wanted = element("div", {}, ...children).childNodes;
  const count = wanted.length;
  [...wanted].forEach((child, place) => {
    const present = parent.childNodes[place];
    if (!present) {
      parent.append(child);
    } else if (!present.isEqualNode(child)) {
      present.replaceWith(child);
    }
  });
  while (parent.childNodes.length > count) {
    parent.lastChild.remove();
  }
}
