const [WIDTH, HEIGHT, GAP_X, GAP_Y] = [120, 32, 70, 22];

function shape(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** An import is drawn a little below a call to the same plugin. */
function linksOf({ needs = [], imports = [] } = {}) {
  return [
    ...needs.map((other) => ({ other, kind: 'call', sign: '→', drop: 0 })),
    ...imports.map((other) => ({ other, kind: 'import', sign: 'imports', drop: 8 })),
  ];
}

/** Callers stand left of what they call. */
function place(plugins) {
  const byName = new Map(plugins.map((plugin) => [plugin.name, plugin]));
  const depths = new Map();
  const depthOf = (name) => {
    if (!depths.has(name)) {
      depths.set(name, 0); // Ends a cycle.
      depths.set(
        name,
        Math.max(-1, ...linksOf(byName.get(name)).map(({ other }) => depthOf(other))) + 1,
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
          x: 2 + column * (WIDTH + GAP_X),
          y: 12 + (rows[column] + (column % 2)) * (HEIGHT + GAP_Y),
        },
      ];
    }),
  );
}

export function drawGraph(svg, plugins) {
  const places = place(plugins);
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

  const edges = plugins.flatMap((plugin) =>
    linksOf(plugin)
      .filter(({ other }) => places.has(other))
      .map(({ other, kind, sign, drop }) => {
        const [from, to] = [places.get(plugin.name), places.get(other)];
        // An arrow that closes a cycle leads back, between the same two sides.
        const way = to.x > from.x ? 1 : -1;
        const [x1, x2] = way > 0 ? [from.x + WIDTH, to.x] : [from.x, to.x + WIDTH];
        const [y1, y2] = [from, to].map(({ y }) => y + HEIGHT / 2 + drop * way);
        return shape(
          'path',
          {
            class: kind,
            d: `M${x1} ${y1}C${x1 + 40 * way} ${y1} ${x2 - 40 * way} ${y2} ${x2} ${y2}`,
            'marker-end': 'url(#arrow)',
          },
          shape('title', {}, `${plugin.name} ${sign} ${other}`),
        );
      }),
  );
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
  svg.replaceChildren(marker, ...edges, ...nodes);
}
