import { METHOD_METADATA } from '@nestjs/common/constants.js';
import type { ExpressAdapter } from '@nestjs/platform-express';
import type { RequestHandler } from 'express';

const VERBS = ['get', 'post', 'put', 'patch', 'delete', 'head', 'options', 'all'] as const;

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
 */
export function watchAdapter(adapter: ExpressAdapter, watcher: AdapterWatcher): void {
  const beforeBodyParsers = once(() => watcher.beforeBodyParsers());
  const beforeControllers = once(() => {
    beforeBodyParsers();
    watcher.beforeControllers();
  });

  /** `listener` returns true to skip the adapter's own method. */
  const before = (name: string, listener: (...args: unknown[]) => unknown): void => {
    const methods = adapter as unknown as Record<string, (...args: unknown[]) => unknown>;
    const original = methods[name]?.bind(adapter);
    methods[name] = (...args) => (listener(...args) === true ? undefined : original?.(...args));
  };

  before(
    'init',
    once(() => watcher.init()),
  );
  before('use', (...args) => {
    const [first] = args;
    if (typeof first === 'function' && first.name === 'corsMiddleware')
      watcher.cors(first as RequestHandler);
    if (
      args.some(
        (arg) => typeof arg === 'function' && /^(json|urlencoded|raw|text)Parser$/.test(arg.name),
      )
    )
      beforeBodyParsers();
  });
  before(
    'setNotFoundHandler',
    once(() => watcher.beforeNotFound()),
  );
  for (const verb of VERBS) {
    before(verb, (path, handler) => {
      if (typeof path !== 'string' || typeof handler !== 'function') return false;
      if (Reflect.hasMetadata(METHOD_METADATA, handler)) beforeControllers();
      return watcher.route(verb.toUpperCase(), path, handler as RequestHandler);
    });
  }
}

function once(work: () => void): () => void {
  let done = false;
  return () => {
    if (done) return;
    done = true;
    work();
  };
}
