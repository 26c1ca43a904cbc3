import type { Field, Shape } from './shape.js';

/** An instance has a slot for each field, and a default that is a list or an object is made anew for each. */
function bytesOf({ required, initial }: Field): number {
  return required ? 0 : typeof initial === 'object' && initial ? 64 : 8;
}

/** The most memory that an object in a list or a map gains by becoming an instance, for the fields that input may leave out. */
export function bytesAddedToItems(whole: Shape): number {
  const seen = { once: new Set<Shape>(), repeated: new Set<Shape>() };
  function visit(shape: Shape | undefined, count: keyof typeof seen): number {
    if (!shape || seen[count].has(shape)) return 0;
    seen[count].add(shape);
    if (shape.kind === 'array' || shape.kind === 'map') return visit(shape.item, 'repeated');
    if (shape.kind === 'union')
      return Math.max(...[shape.base, ...shape.variants.values()].map((one) => visit(one, count)));
    if (shape.kind !== 'dto') return 0;
    const own = count === 'once' ? 0 : shape.fields.reduce((sum, each) => sum + bytesOf(each), 0);
    return Math.max(own, ...shape.fields.map((field) => visit(field.shape, count)));
  }
  return visit(whole, 'once');
}
