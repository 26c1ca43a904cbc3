const [WIDTH, HEIGHT, GAP_X, GAP_Y] = [120, 32, 70, 22];

function shape(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Each kind of arrow is drawn at a height of its own, so that those between two plugins stay apart. */
const KINDS = {
  call: { sign: '→', drop: 0 },
  import: { sign: 'imports', drop: 6 },
  hook: { sign: 'hooks', drop: -6 },
  event: { sign: 'sends events to', drop: -11 },
  job: { sign: 'sends jobs to', drop: 11 },
};

function linksOf({ name: from, needs = [], imports = [] }) {
  return [
    ...needs.map((to) => ({ from, to, kind: 'call' })),
    ...imports.map((to) => ({ from, to, kind: 'import' })),
  ];
}

/** Callers stand left of what they call. */
function place(plugins, links) {
  const depths = new Map();
  const depthOf = (name) => {
    if (!depths.has(name)) {
      depths.set(name, 0); // Ends a cycle.
      depths.set(
        name,
        Math.max(-1, ...links.filter(({ from }) => from === name).map(({ to }) => depthOf(to))) + 1,
      );
    }
    return depths.get(name);
  };
  const deepest = Math.max(0, ...plugins.map(({ name }) => depthOf(name)));
  const rows = [];
  return new Map(
    plugins.map(({ name }) => {
      const column = deepest - depthOf(name);
      rows[column] = (rows[column] ?? -1) + 1;
      // Every other column is lower, so that an arrow which skips one passes above its boxes.
      return [
        name,
        {
          x: 32 + column * (WIDTH + GAP_X),
          y: 12 + (rows[column] + 1.5 * (column % 2)) * (HEIGHT + GAP_Y),
        },
      ];
    }),
  );
}

function arrowOf(link, places) {
  const { sign, drop } = KINDS[link.kind];
  const [from, to] = [places.get(link.from), places.get(link.to)];
  // An arrow that closes a cycle leads back, between the same two sides. Within a column it bows out to the left.
  const [leaves, arrives] = to.x === from.x ? [-1, 1] : Array(2).fill(to.x > from.x ? 1 : -1);
  const [x1, x2] = [from.x + (leaves > 0 ? WIDTH : 0), to.x + (arrives > 0 ? 0 : WIDTH)];
  const [y1, y2] = [from, to].map(({ y }) => y + HEIGHT / 2 + drop * leaves);
  return shape(
    'path',
    {
      class: link.kind,
      d: `M${x1} ${y1}C${x1 + 40 * leaves} ${y1} ${x2 - 40 * arrives} ${y2} ${x2} ${y2}`,
      'marker-end': 'url(#arrow)',
    },
    shape('title', {}, `${link.from} ${sign} ${link.to}`),
  );
}

export function drawGraph(svg, { plugins, links }) {
  const dependencies = plugins.flatMap(linksOf);
  const places = place(plugins, [...dependencies, ...links.filter(({ kind }) => kind !== 'hook')]);
  const width = Math.max(0, ...[...places.values()].map(({ x }) => x)) + WIDTH + 2;
  const height = Math.max(0, ...[...places.values()].map(({ y }) => y)) + HEIGHT + 12;
  const marker = shape(
    'marker',
    {
      id: 'arrow',
      viewBox: '0 0 8 8',
      refX: 8,
      refY: 4,
      markerWidth: 7,
      markerHeight: 7,
      orient: 'auto',
    },
    shape('path', { d: 'M0 0 8 4 0 8z' }),
  );

  const arrowsOf = (all) =>
    all
      .filter((link) => places.has(link.from) && places.has(link.to))
      .map((link) => arrowOf(link, places));
  const nodes = plugins.map(({ name, state }) => {
    const { x, y } = places.get(name);
    const label = name.length > 15 ? `${name.slice(0, 14)}…` : name;
    return shape(
      'g',
      { class: state },
      shape('rect', { x, y, width: WIDTH, height: HEIGHT, rx: 8 }),
      shape('text', { x: x + WIDTH / 2, y: y + HEIGHT / 2 }, label),
    );
  });
  svg.setAttribute('viewBox', `0 0 ${width} ${height}`);
  svg.setAttribute('width', width);
  svg.replaceChildren(
    marker,
    ...arrowsOf(dependencies),
    shape('g', {}, ...arrowsOf(links)),
    ...nodes,
  );
}
