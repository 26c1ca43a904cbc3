const drawn = new Map();

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export const cell = (content, className = '') => element('td', className, content);
export const number = (value) =>
  cell(
    typeof value === 'number' ? value.toLocaleString('en') : value,
    value ? 'number' : 'number soft',
  );
export const badge = (state) => cell(element('span', `badge ${state}`, state));

/** Redraws only on a change, so that a button is not replaced under the pointer. */
export function draw(id, data, render) {
  const key = JSON.stringify(data);
  if (drawn.get(id) !== key) render($(id), data);
  drawn.set(id, key);
}

export function fill(id, items, cellsOf) {
  draw(id, items, (body) => {
    const rows = items.length ? items.map(cellsOf) : [[cell('None', 'soft')]];
    body.replaceChildren(...rows.map((cells) => element('tr', '', ...cells)));
  });
}
