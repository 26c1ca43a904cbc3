import { decodePointerToken, isRecord } from '#common';
import { walkDocument } from '#openapi';

export type Node = Record<string, unknown>;

const UNRESOLVED = 'Defined outside this document';

function pointTo(document: Node, reference: string): unknown {
  if (!reference.startsWith('#/')) return undefined;
  return reference
    .slice(2)
    .split('/')
    .map(decodePointerToken)
    .reduce<unknown>(
      (node, token) =>
        typeof node === 'object' && node && Object.hasOwn(node, token)
          ? (node as Node)[token]
          : undefined,
      document,
    );
}

/** Follows a chain of references within the document. Nothing if it breaks or loops. */
export function dereference(document: Node, value: unknown): Node | undefined {
  let node = value;
  for (let hops = 0; isRecord(node) && typeof node.$ref === 'string'; hops++)
    node = hops < 32 ? pointTo(document, node.$ref) : undefined;
  return isRecord(node) ? node : undefined;
}

function componentKind(reference: string): string {
  const tokens = reference.split('/');
  if (tokens.at(-1) === 'requestBody') return 'requestBodies';
  const kind = tokens.at(-2) ?? '';
  return ['parameters', 'responses', 'headers', 'examples', 'links'].includes(kind) &&
    !tokens.includes('schema')
    ? kind
    : 'schemas';
}

/**
 * Leaves only references into `components`, since paths move and may be left out. A reference to
 * another file or URL is never followed: it is removed, so that no browser follows it either.
 */
export function confineReferences(document: Node, roots: unknown[]): void {
  const components = document.components as Record<string, Node | undefined>;
  const hoisted = new Map<string, string>();
  const pending = [...roots, components];
  const seen = new Set<unknown>();

  const confine = (node: Node): void => {
    const reference = node.$ref;
    if (typeof reference !== 'string') return;
    const target = pointTo(document, reference);
    const isContainer = target === components || Object.values(components).includes(target as Node);
    if (isContainer || (!dereference(document, node) && typeof target !== 'boolean')) {
      delete node.$ref;
      node.description ??= UNRESOLVED;
    } else if (!/^#\/components\/[^/]+\/[^/]+/.test(reference)) {
      if (!hoisted.has(reference)) {
        const [kind, name] = [componentKind(reference), `Inline${hoisted.size + 1}`];
        (components[kind] ??= {})[name] = target;
        hoisted.set(reference, `#/components/${kind}/${name}`);
        pending.push(target);
      }
      node.$ref = hoisted.get(reference);
    }
  };
  for (const root of pending) walkDocument(root, confine, seen);
}
