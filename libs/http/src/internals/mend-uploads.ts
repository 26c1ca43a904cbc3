import { isUtf8 } from 'node:buffer';
import type { ModulesContainer } from '@nestjs/core';
import type { Request, RequestHandler } from 'express';
import { asNumbered, isRecord } from '#common';
import { invalidInput, pluginOfModule } from '#core';
import { MAX_NESTING, partOf } from '#schema';
import { decodePartName } from '../body/decode-part-name.js';
import { exchangeOf } from '../exchange.js';

type FileFilter = (request: Request, file: { originalname: string }, done: unknown) => void;
type Multer = { fileFilter?: FileFilter } & Record<
  (typeof READERS)[number],
  (...options: unknown[]) => RequestHandler
>;

/** The methods of a multer that give middleware. */
const READERS = ['single', 'array', 'fields', 'any', 'none'] as const;

/**
 * Makes the names and fields that multer reads for a plugin the same as those of any other form. `FileInterceptor` and
 * its kin keep their multer in a field, and its filter is the first to see a file, ahead of a storage that names it.
 */
export function mendUploads(modules: ModulesContainer): void {
  for (const module of modules.values()) {
    for (const { instance } of pluginOfModule(module) ? module.injectables.values() : []) {
      const { multer } = Object(instance) as { multer?: Multer };
      const filter = multer?.fileFilter;
      if (!multer || typeof filter !== 'function') continue;
      multer.fileFilter = (request, file, done) => {
        if (!exchangeOf(request)?.match?.atRoot) file.originalname = asUtf8(file.originalname);
        filter(request, file, done);
      };
      for (const name of READERS) {
        const create = multer[name].bind(multer);
        multer[name] = (...options) => withMendedFields(create(...options));
      }
    }
  }
}

/** It runs before Nest closes the holes in lists, which loses their keys. */
function withMendedFields(read: RequestHandler): RequestHandler {
  return (request, response, next) =>
    read(request, response, (error?: unknown) => {
      if (error || !request.is('multipart') || !exchangeOf(request)?.routed) return next(error);
      try {
        request.body = mended(request.body, ['body']);
      } catch (refusal) {
        return next(refusal);
      }
      next();
    });
}

/** multer makes a list with holes of `qty[7]`, and `undefined` of a field in a charset that it does not know. */
function mended(value: unknown, loc: string[]): unknown {
  const refuse = (msg: string): never => {
    throw invalidInput([{ type: 'body_invalid', loc, msg }]);
  };
  if (value === undefined) refuse('The text cannot be decoded. Send it as UTF-8');
  if (!Array.isArray(value) && !isRecord(value)) return value;
  if (loc.length > MAX_NESTING) refuse(`The body has more than ${MAX_NESTING} levels of nesting`);
  // multer keeps `a[][x]` as one name, and puts `a=1` under an empty key beside `a[x]=2`.
  if (Object.keys(value).some((key) => key.includes('[][')))
    refuse('A name with "[][" does not say which item it belongs to. Number the items');
  if (loc.length > 1 && partOf(value, ''))
    refuse('The field is given both with keys in brackets and without. Send it in one way');
  const entries = Object.entries(value).map(([key, item]): [string, unknown] => [
    decodePartName(asUtf8(key)),
    mended(item, [...loc, key]),
  ]);
  // Nest looks for unsafe keys only in a body that has no prototype.
  if (!Array.isArray(value) || value.length > entries.length)
    return Object.setPrototypeOf(Object.fromEntries(entries), null);
  const items = entries.map(([, item]) => item);
  // A name that is repeated gives only text, so other items had numbers.
  return items.every((item) => typeof item === 'string') ? items : asNumbered(items);
}

/** Clients send a name as UTF-8, and multer reads it as Latin-1. */
function asUtf8(given: string): string {
  const bytes = Buffer.from(given, 'latin1');
  const isGarbled = bytes.toString('latin1') === given && isUtf8(bytes);
  return isGarbled ? bytes.toString() : given;
}
