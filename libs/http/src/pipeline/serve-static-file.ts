import { realpath } from 'node:fs/promises';
import { extname, join, sep } from 'node:path';
import type { Request, Response } from 'express';
import { failure, isReadingMethod } from '#core';

const UI = /^\/plugins\/[\w-]+\/ui(\/.*)?$/;

/** Serves a GET under `/plugins/<name>/ui/`. Returns false for any other request. */
export function serveStaticFile(
  { folder, fallback }: { folder: string; fallback?: boolean },
  request: Request,
  response: Response,
  refuse: (error: Error) => void,
): boolean {
  const match = isReadingMethod(request.method) ? UI.exec(request.path) : null;
  if (!match) return false;
  const [, rest] = match;
  const notFound = (): void => refuse(failure('NOT_FOUND', 'Not Found'));
  const send = async (path: string): Promise<void> => {
    const { root, file } = await locate(folder, path);
    const error = await new Promise<(Error & { status?: number }) | undefined>((resolve) =>
      response.sendFile(file, { root, dotfiles: 'ignore' }, resolve),
    );
    // The file is there, and a range or a precondition does not fit it.
    if (error && (response.headersSent || error.status === 412 || error.status === 416))
      refuse(error);
    else if (error) throw error;
  };
  if (rest === undefined) response.redirect('ui/');
  else {
    // An absent script or image is no deep link, and must not come as a page.
    const isLink = fallback && (!extname(rest) || request.headers.accept?.includes('text/html'));
    send(rest)
      .catch(() => (isLink ? send('/') : notFound()))
      .catch(notFound);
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
