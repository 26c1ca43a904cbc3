import { RequestMethod } from '@nestjs/common';
import type { ExpressAdapter } from '@nestjs/platform-express';
import type { RequestHandler } from 'express';
import { assume } from '#config';
import { isNestRoute } from '#core';
import { checkMiddlewareNames, isBodyParser, isCors } from './middleware-names.js';

const VERBS = Object.keys(RequestMethod).filter((name) => /^[A-Z]+$/.test(name));

export interface AdapterWatcher {
  /** The app starts to initialise: its settings, such as the global prefix, are final. */
  init(): void;
  /** A body parser or the first controller is about to be mounted. Called once. */
  beforeBodyParsers(): void;
  /** All middleware is mounted, and the first controller is about to be. Called once. */
  beforeControllers(): void;
  /** Returns true to keep a route out of Express. */
  route(method: string, path: string, handler: RequestHandler): boolean;
  beforeNotFound(): void;
  cors(middleware: RequestHandler): void;
}

/**
 * Follows Nest as it fills the Express stack. Nest has no hooks between those steps, and order is
 * what lets a relayed body pass the parsers and the host's middleware precede plugin routes.
 *
 * Call the result once the app is initialised: it fails if Nest went past a step unseen.
 */
export function watchAdapter(adapter: ExpressAdapter, watcher: AdapterWatcher): () => void {
  checkMiddlewareNames();
  const seen = new Set<string>();
  const once = (step: string, work: () => void) => (): void => {
    if (seen.has(step)) return;
    seen.add(step);
    work();
  };
  const beforeBodyParsers = once('parsers', () => watcher.beforeBodyParsers());
  const beforeControllers = once('controllers', () => {
    beforeBodyParsers();
    watcher.beforeControllers();
  });

  /** `listener` returns true to skip the adapter's own method. */
  const before = (name: string, listener: (...args: unknown[]) => unknown): void => {
    const methods = adapter as unknown as Record<string, (...args: unknown[]) => unknown>;
    const original = methods[name]?.bind(adapter);
    assume(original, '@nestjs/platform-express', `its adapter has the method ${name}`);
    methods[name] = (...args) => (listener(...args) === true ? undefined : original(...args));
  };

  before(
    'init',
    once('init', () => watcher.init()),
  );
  let hasCors = false;
  before('use', (...args) => {
    const [first] = args;
    if (isCors(first)) {
      hasCors = true;
      watcher.cors(first);
    }
    if (args.some(isBodyParser)) beforeBodyParsers();
  });
  const enableCors = adapter.enableCors.bind(adapter);
  adapter.enableCors = (options): void => {
    hasCors = false;
    enableCors(options);
    assume(hasCors, 'cors', 'its middleware is named corsMiddleware');
  };
  before(
    'setNotFoundHandler',
    once('not found', () => watcher.beforeNotFound()),
  );
  for (const verb of VERBS.filter((name) => name.toLowerCase() in adapter)) {
    before(verb.toLowerCase(), (path, handler) => {
      if (typeof path !== 'string' || typeof handler !== 'function') return false;
      if (isNestRoute(handler)) beforeControllers();
      return watcher.route(verb, path, handler as RequestHandler);
    });
  }
  return () =>
    assume(
      seen.size === 0 || seen.size === 4,
      '@nestjs/core',
      'an app is set up through the init, use, get and setNotFoundHandler of its adapter',
    );
}
