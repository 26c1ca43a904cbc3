import type { ApiDescription } from '#core';

/** Releases up to 51dc03e say these things of a handler only in its id. A rolling upgrade meets their members. */
export function fromEarlierRelease(description: ApiDescription): ApiDescription {
  const { id, trigger, handlerName } = description;
  if (!trigger || handlerName !== undefined) return description;
  const [, name = id, mark] = /^[\w-]+:(.*?)(#\d+|@[\da-f-]{36})?$/s.exec(id) ?? [];
  const facts = {
    ...(trigger.on === 'event' && { isTemporary: mark?.startsWith('@') === true }),
    ...(id.startsWith('served-function:') && { isServedFunction: true }),
  };
  return { ...description, handlerName: name, trigger: { ...trigger, ...facts } };
}
