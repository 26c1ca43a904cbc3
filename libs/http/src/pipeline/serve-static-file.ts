import { realpath } from 'node:fs/promises';
import { join, sep } from 'node:path';
import type { Request, Response } from 'express';
import { failure } from '#core';

const UI = /^\/plugins\/[\w-]+\/ui(\/.*)?$/;

/** Serves a GET under `/plugins/<name>/ui/`. Returns false for any other request. */
export function serveStaticFile(
  folder: string,
  request: Request,
  response: Response,
  refuse: (error: Error) => void,
): boolean {
  const match = ['GET', 'HEAD'].includes(request.method) ? UI.exec(request.path) : null;
  if (!match) return false;
  const [, rest] = match;
  const notFound = (): void => refuse(failure('NOT_FOUND', 'Not Found'));
  if (rest === undefined) response.redirect('ui/');
  else {
    locate(folder, rest).then(
      ({ root, file }) =>
        response.sendFile(
          file,
          { root, dotfiles: 'ignore' },
          (error?: Error) => error && notFound(),
        ),
      notFound,
    );
  }
  return true;
}

/** Follows links first, since one inside the folder may point outside it. */
async function locate(folder: string, path: string): Promise<{ root: string; file: string }> {
  const decoded = decodeURIComponent(path);
  // Even `..` that ends inside the folder: it would reach a file by a path that has no rule.
  if (/(^|[/\\])\.\.([/\\]|$)/.test(decoded)) throw new Error('outside the folder');
  const root = await realpath(folder);
  const file = await realpath(join(root, decoded, path.endsWith('/') ? 'index.html' : ''));
  if (!file.startsWith(root + sep)) throw new Error('outside the folder');
  return { root, file: file.slice(root.length + 1) };
}
