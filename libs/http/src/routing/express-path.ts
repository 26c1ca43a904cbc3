import { fillTemplate } from '#core';

/** An OpenAPI template in Express's syntax. */
export function expressPath(template: string): string {
  return fillTemplate(template.replace(/[()[\]?+!:*]/g, '\\$&'), (name) => `:${name}`);
}

/** Nest still takes the wildcards of Express 4, as in `cats/*`, and rewrites them so. */
export function withNamedWildcards(path: string): string {
  return path
    .replace(/(?<=\/)(\(\.\*\)|\*)\/?$/, '{*path}')
    .replace(/(?<=\/)\+\/?$/, '*path')
    .replace(/(?<=\/)\*(?=\/)/g, (_, offset: number) => `*path${offset}`);
}
