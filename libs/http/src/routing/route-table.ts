import { matchSegment, outlineOf, parametersOf } from '#core';

interface Entry<T> {
  readonly value: T;
  readonly names: string[];
}

class Node<T> {
  readonly literals = new Map<string, Node<T>>();
  /** By outline, the most literal first. */
  readonly templates: { outline: string; parts: string[]; node: Node<T> }[] = [];
  readonly methods = new Map<string, Entry<T>>();
  /** Takes whatever is left of a path, if nothing else does. */
  rest?: Node<T>;
}

/** A client may send a character such as `é` only encoded, and in either case of hex digits. */
function canonical(segment: string): string {
  return segment.includes('%')
    ? segment.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase())
    : segment;
}

function encodeLiteral(literal: string): string {
  return canonical(
    literal.replace(/[^!-~]+/gu, (text) => encodeURIComponent(Buffer.from(text).toString())),
  );
}

/**
 * Finds a route in time that does not grow with the number of routes. A literal beats a template.
 *
 * Literals match exactly as sent. A router that decodes first (`find-my-way` does) would serve
 * `/%73ecret` as `/secret`, past the host's Express middleware for that path.
 */
export class RouteTable<T> {
  private readonly root = new Node<T>();
  private readonly exact = new Map<string, Node<T>>();

  add(method: string, template: string, value: T, wildcard = false): void {
    let node = this.root;
    const segments = outlineOf(template).split('/').map(encodeLiteral);
    for (const segment of wildcard ? segments.slice(0, -1) : segments)
      node = this.childOf(node, segment);
    if (wildcard) node = node.rest ??= new Node<T>();
    if (!node.methods.has(method))
      node.methods.set(method, { value, names: parametersOf(template) });
    if (!template.includes('{')) this.exact.set(segments.join('/'), node);
  }

  /** The parameters are still percent-encoded. HEAD falls back to GET. */
  find(method: string, path: string): { value: T; params: Record<string, string> } | undefined {
    const entryOf = ({ methods }: Node<T>): Entry<T> | undefined =>
      methods.get(method) ?? (method === 'HEAD' ? methods.get('GET') : undefined);
    const exact = this.exact.get(path);
    const direct = exact && entryOf(exact);
    if (direct) return { value: direct.value, params: {} };

    return this.search(this.root, path.split('/'), 0, [], (node, values) => {
      const entry = entryOf(node);
      return (
        entry && {
          value: entry.value,
          params: Object.fromEntries(entry.names.map((name, index) => [name, values[index] ?? ''])),
        }
      );
    });
  }

  methodsAt(path: string): string[] {
    const methods = new Set<string>();
    this.search(this.root, path.split('/'), 0, [], (node) => {
      for (const method of node.methods.keys()) methods.add(method);
      return undefined;
    });
    return [...methods];
  }

  private search<R>(
    node: Node<T>,
    segments: string[],
    depth: number,
    values: string[],
    accept: (node: Node<T>, values: string[]) => R | undefined,
  ): R | undefined {
    const raw = segments[depth];
    if (raw === undefined) return accept(node, values);
    const segment = canonical(raw);
    const literal = node.literals.get(segment);
    let found = literal && this.search(literal, segments, depth + 1, values, accept);
    for (const template of node.templates) {
      if (found) break;
      const matched = matchSegment(template.parts, segment);
      found =
        matched && this.search(template.node, segments, depth + 1, [...values, ...matched], accept);
    }
    return found ?? (node.rest && accept(node.rest, [...values, segments.slice(depth).join('/')]));
  }

  private childOf(node: Node<T>, outline: string): Node<T> {
    const known =
      node.literals.get(outline) ??
      node.templates.find((template) => template.outline === outline)?.node;
    if (known) return known;
    const child = new Node<T>();
    if (outline.includes('{}')) {
      node.templates.push({ outline, parts: outline.split('{}'), node: child });
      node.templates.sort((a, b) => b.parts.join('').length - a.parts.join('').length);
    } else {
      node.literals.set(outline, child);
    }
    return child;
  }
}
