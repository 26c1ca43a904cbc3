import { basename } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { Logger } from '@nestjs/common';
import { sha256, strayOptions } from '#common';

export interface RemoteOptions {
  /** Runs an async function on a thread too. Default: it is awaited in place. */
  thread?: boolean;
}

export type AnyFunction = (...args: never[]) => unknown;

/** How a thread finds a function among its file's exports. */
export interface Address {
  readonly file?: string;
  /** For messages. */
  readonly label: string;
  /** Which of the file's declarations it is, counted as the file runs. */
  readonly ordinal: number;
}

export interface Declaration extends Address {
  /** The same in every process that has the same code. */
  readonly key: string;
  readonly body: AnyFunction;
  /** For a method: its class, and whether it is static. */
  readonly owner?: { readonly type: { prototype: object }; readonly isStatic: boolean };
  readonly onThread: boolean;
}

/** On a function from `remote()`, and on a class with `@Remote()` methods: its declarations. */
export const DECLARATIONS = Symbol.for('framex.remote');

// Facts about the code that is loaded, like decorator metadata, and not about any app.
const counts = new Map<string | undefined, number>();
/** `null` where two files gave one key: their text is the same, but what it refers to may not be. */
const declared = new Map<string, Declaration | null>();

export function declare(
  file: string | undefined,
  label: string,
  body: AnyFunction,
  options: RemoteOptions,
  owner?: Declaration['owner'],
): Declaration {
  for (const stray of isMainThread ? strayOptions(options, { thread: true }) : [])
    new Logger('FrameX').warn(`${label} has ${stray}`);
  const ordinal = counts.get(file) ?? 0;
  counts.set(file, ordinal + 1);
  const key = sha256(JSON.stringify([basename(file ?? ''), ordinal, label, String(body)]));
  const declaration = {
    file,
    label,
    ordinal,
    key,
    body,
    owner,
    onThread: options.thread === true || body.constructor.name !== 'AsyncFunction',
  };
  declared.set(key, declared.has(key) ? null : declaration);
  return declaration;
}

export function declarationsOf(value: unknown): Declaration[] {
  return typeof value === 'function' && Object.hasOwn(value, DECLARATIONS)
    ? (Reflect.get(value, DECLARATIONS) as Declaration[])
    : [];
}

export function declarationsSoFar(): ReadonlyMap<string, Declaration> {
  return new Map(
    [...declared].flatMap(([key, declaration]) => (declaration ? [[key, declaration]] : [])),
  );
}
