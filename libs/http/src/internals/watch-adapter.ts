import { RequestMethod } from '@nestjs/common';
import type { ExpressAdapter } from '@nestjs/platform-express';
import type { RequestHandler } from 'express';
import { assume } from '#common';
import { isNestRoute } from '#core';
import { checkKnownMiddleware, isBodyParser, isCors } from './known-middleware.js';
import { replaceMethod } from './replace-method.js';

const VERBS = Object.keys(RequestMethod).filter((name) => /^[A-Z]+$/.test(name));

export interface AdapterWatcher {
  /** The app starts to initialise: its settings, such as the global prefix, are final. */
  init(): void;
  /** A body parser or the first controller is about to be mounted. Called once. */
  beforeBodyParsers(): void;
  /** Gives what to mount in place of a body parser of the app's own. */
  hostParser(parser: RequestHandler): RequestHandler;
  /** Nest is about to mount its default parsers or, if it has none, the first controller. Called once. */
  beforeDefaultParsers(): void;
  /** Gives what to mount in place of a parser that Nest has made, with no option of the user's. */
  defaultParser(parser: RequestHandler): RequestHandler;
  /** All middleware is mounted, and the first controller is about to be. Called once. */
  beforeControllers(): void;
  /** Returns true to keep a route out of Express. */
  route(method: string, path: string, handler: RequestHandler): boolean;
  beforeNotFound(): void;
  cors(middleware: RequestHandler): void;
}

/**
 * Follows Nest as it fills the Express stack. Nest has no hooks between those steps, and order is
 * what lets the host's middleware precede plugin routes and relays.
 *
 * Call the result once the app is initialised: it fails if Nest went past a step unseen.
 */
export function watchAdapter(adapter: ExpressAdapter, watcher: AdapterWatcher): () => void {
  checkKnownMiddleware();
  const seen = new Set<string>();
  const once = (step: string, work: () => void) => (): void => {
    if (seen.has(step)) return;
    seen.add(step);
    work();
  };
  const beforeBodyParsers = once('parsers', () => watcher.beforeBodyParsers());
  const beforeDefaultParsers = once('default parsers', () => {
    beforeBodyParsers();
    watcher.beforeDefaultParsers();
  });
  const beforeControllers = once('controllers', () => {
    beforeDefaultParsers();
    watcher.beforeControllers();
  });

  type Method = (...args: unknown[]) => unknown;
  const around = (name: string, run: (original: Method, args: unknown[]) => unknown): void => {
    const original = (Reflect.get(adapter, name) as Method | undefined)?.bind(adapter);
    assume(original, '@nestjs/platform-express', `its adapter has the method ${name}`);
    replaceMethod(adapter, name, (...args: unknown[]) => run(original, args));
  };
  /** `listener` returns true to skip the adapter's own method. */
  const before = (name: string, listener: Method): void =>
    around(name, (original, args) => (listener(...args) === true ? undefined : original(...args)));

  before(
    'init',
    once('init', () => watcher.init()),
  );
  let [hasCors, isAddingDefaults] = [false, false];
  around('use', (use, args) => {
    const [first] = args;
    if (isCors(first)) {
      hasCors = true;
      watcher.cors(first);
    }
    if (args.some(isBodyParser)) beforeBodyParsers();
    const standIn = (parser: RequestHandler): RequestHandler =>
      isAddingDefaults ? watcher.defaultParser(parser) : watcher.hostParser(parser);
    return use(...args.map((each) => (isBodyParser(each) ? standIn(each) : each)));
  });
  around('registerParserMiddleware', (register, args) => {
    beforeDefaultParsers();
    isAddingDefaults = true;
    register(...args);
    isAddingDefaults = false;
  });
  around('enableCors', (enableCors, args) => {
    hasCors = false;
    enableCors(...args);
    assume(hasCors, 'cors', 'its middleware is known by its source');
  });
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
      seen.size === 0 || seen.size === 5,
      '@nestjs/core',
      'an app is set up through the init, use, get and setNotFoundHandler of its adapter',
    );
}
