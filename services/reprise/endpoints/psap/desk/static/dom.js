// The only ways in which the page makes elements. Strings become text nodes, and never markup.

export const $ = (id) => document.getElementById(id);

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return filled(element, attributes, children);
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// What has not changed is left alone, so that a selection holds and nothing is read out again.
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function tag(element, text, tone) {
  write(element, text);
  element.className = `tag ${tone}`;
}

export function arrange(parent, children) {
  children.forEach((child, at) => {
    const old = parent.children[at];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastChild.remove();
}

export const clock = (at) => new Date(at).toLocaleTimeString("en-GB");

export function age(at) {
  const seconds = Math.max(0, Math.floor((Date.now() - at) / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} d`;
}

export const distance = (m) => (m < 1000 ? `${Math.ceil(m)} m` : `${Math.ceil(m / 100) / 10} km`);

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
