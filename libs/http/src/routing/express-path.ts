import { fillTemplate } from '#core';

/** An OpenAPI template in Express's syntax. */
export function expressPath(template: string): string {
  return fillTemplate(template.replace(/[()[\]?+!:*]/g, '\\$&'), (name) => `:${name}`);
}
