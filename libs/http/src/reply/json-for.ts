import type { ServerResponse } from 'node:http';
import type { Response } from 'express';
import { type JsonReplacer, toJson } from '#schema';

/** A value as JSON, by the app's `json replacer` and `json escape`, as `res.json` would write it. */
export function jsonFor(response: ServerResponse, value: unknown): string {
  const settings = (response as Partial<Response>).app?.settings as
    { 'json replacer'?: JsonReplacer; 'json escape'?: boolean } | undefined;
  const json = toJson(value, settings?.['json replacer']);
  return settings?.['json escape']
    ? json.replace(/[<>&]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`)
    : json;
}
