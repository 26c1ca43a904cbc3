import { decodePointerToken, isRecord } from '#common';
import type { DocumentFragment } from '#core';
import { walkDocument } from '#openapi';
import { SCHEMA_PREFIX } from '#schema';
import { ERROR_SCHEMA, operationIdOf } from './describe-operation.js';

type Node = Record<string, unknown>;

const COMPONENT = /^#\/components\/([^/]+)\/([^/]+)(.*)$/;

/** Joins fragments into one document. What would clash is renamed, and references follow. */
export class DocumentMerger {
  readonly paths: DocumentFragment['paths'] = {};
  readonly components: DocumentFragment['components'] = {};
  readonly tags = new Map<string, Node>();
  private readonly fingerprints = new Map<string, string | undefined>();
  private readonly operationIds = new Set<string>();

  /** Takes the operations that `keeps` allows, and only the components that they reach. */
  add(
    original: DocumentFragment,
    owner: string,
    keeps: (method: string, path: string) => boolean,
  ): void {
    const fragment = JSON.parse(JSON.stringify(original)) as DocumentFragment;
    const label = owner.replace(/[^\w.-]+/g, '_');
    const components = new Map<string, string>();
    const ids = new Map<unknown, string>();
    const pending: unknown[] = [];
    const links: Node[] = [];

    const adopt = (kind: string, name: string): string | undefined => {
      const group =
        Object.hasOwn(fragment.components, kind) && !(kind in Object.prototype)
          ? fragment.components[kind]
          : undefined;
      const value = group && Object.hasOwn(group, name) ? group[name] : undefined;
      const known = components.get(`${kind}/${name}`);
      if (known !== undefined || value === undefined) return known;
      const target = (this.components[kind] ??= {});
      const fingerprint = kind === 'schemas' ? fragment.fingerprints?.[name] : undefined;
      const isSameClass = fingerprint !== undefined && this.fingerprints.get(name) === fingerprint;
      const shared =
        isSameClass ||
        name === ERROR_SCHEMA ||
        (kind === 'securitySchemes' && JSON.stringify(target[name]) === JSON.stringify(value));
      const chosen = shared
        ? name
        : unique(name.replace(/[^\w.-]/g, '_'), label, (each) => each in target);
      components.set(`${kind}/${name}`, chosen);
      if (kind === 'schemas') this.fingerprints.set(chosen, fingerprint);
      target[chosen] = value;
      pending.push(value);
      return chosen;
    };
    const follow = (reference: string): string => {
      const [, kind = '', name = '', rest = ''] = COMPONENT.exec(reference) ?? [];
      const chosen = adopt(kind, decodePointerToken(name));
      return chosen ? `#/components/${kind}/${chosen}${rest}` : reference;
    };
    const visit = (node: Node): void => {
      if (isRecord(node.discriminator))
        node.discriminator.mapping = mappingOf(node, node.discriminator, follow);
      if (typeof node.$ref === 'string') node.$ref = follow(node.$ref);
      if (Array.isArray(node.security))
        node.security = adoptSecurity(node.security as Node[], (name) =>
          adopt('securitySchemes', name),
        );
      if (typeof node.operationId !== 'string') return;
      if (!('responses' in node)) return void links.push(node);
      const id = unique(node.operationId, label, (each) => this.operationIds.has(each));
      if (!ids.has(node.operationId)) ids.set(node.operationId, id);
      this.operationIds.add(id);
      node.operationId = id;
    };

    for (const [path, item] of Object.entries(fragment.paths)) {
      for (const [method, operation] of Object.entries(item)) {
        if (this.paths[path]?.[method] || !keeps(method.toUpperCase(), path)) continue;
        operation.operationId ??= operationIdOf(method, path);
        (this.paths[path] ??= {})[method] = operation;
        pending.push(operation);
      }
    }
    for (const node of pending) walkDocument(node, visit);
    for (const link of links) link.operationId = ids.get(link.operationId) ?? link.operationId;
    for (const tag of fragment.tags ?? [])
      if (!this.tags.has(tag.name)) this.tags.set(tag.name, tag);
  }
}

function unique(name: string, label: string, isTaken: (name: string) => boolean): string {
  let chosen = isTaken(name) ? `${name}_${label}` : name;
  for (let count = 2; isTaken(chosen); count++) chosen = `${name}_${label}_${count}`;
  return chosen;
}

/** With no entry in the mapping a schema's name is its tag, so a rename must spell the entry out. */
function mappingOf(schema: Node, discriminator: Node, follow: (reference: string) => string): Node {
  const given = Object.entries(isRecord(discriminator.mapping) ? discriminator.mapping : {}).map(
    ([tag, target]) => {
      return [
        tag,
        String(target).startsWith('#') ? String(target) : SCHEMA_PREFIX + String(target),
      ] as const;
    },
  );
  const choices = [schema.oneOf, schema.anyOf]
    .flat()
    .flatMap((choice) =>
      isRecord(choice) && typeof choice.$ref === 'string' ? [choice.$ref] : [],
    );
  const implied = choices
    .filter((reference) => !given.some(([, target]) => target === reference))
    .map((reference) => [reference.slice(SCHEMA_PREFIX.length), reference] as const);
  return Object.fromEntries([...implied, ...given].map(([tag, target]) => [tag, follow(target)]));
}

/** A requirement that names a scheme which nothing defines is dropped. */
function adoptSecurity(requirements: Node[], adopt: (name: string) => string | undefined): Node[] {
  return requirements.filter(isRecord).flatMap((requirement) => {
    const entries = Object.entries(requirement).map(([name, scopes]) => [adopt(name), scopes]);
    return entries.every(([name]) => name) ? [Object.fromEntries(entries) as Node] : [];
  });
}
