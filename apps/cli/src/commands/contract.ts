import { BootError, messageOf, readTextFile } from '#common';
import {
  ApiRegistry,
  UPSTREAM_STATES_API,
  Call,
  Dispatcher,
  Lifecycle,
  type UpstreamState,
} from '#core';
import type { FramexApplication } from '#framex';
import { loadProxy } from '#proxy';
import {
  callersOf,
  type Contract,
  createContract,
  parseContract,
  withEvents,
} from '../contract/create-contract.js';
import { findBreaks } from '../contract/find-breaks.js';
import { writeDeclarations } from '../contract/write-declarations.js';
import type { Flags } from '../flags.js';
import { withApp } from '../open-app.js';
import { print, table, writeOutput } from '../output.js';

type OutputFlags = Flags & { out?: string; from?: string };

function contractOf(app: FramexApplication): Contract {
  const registry = app.get(ApiRegistry);
  const { byId, publicApis } = registry.index;
  // Its APIs would be missing from the contract, and look removed to the check.
  const upstreams = byId.get(UPSTREAM_STATES_API)?.handle({}, Call.root(app.get(Dispatcher))) as
    UpstreamState[] | undefined;
  const down = upstreams?.find(({ healthy }) => !healthy);
  if (down)
    throw new BootError(
      `Upstream ${down.url} cannot be described: ${down.problem}. Start it, or pass --no-enable-proxy.`,
    );

  const callers = callersOf(registry);
  return withEvents(
    createContract(publicApis.map((api) => ({ ...api, callers: callers.get(api) }))),
    app.get(Lifecycle).all.map(({ definition }) => definition),
    registry,
  );
}

export function writeContract(flags: OutputFlags): Promise<void> {
  return withApp(flags, 'inspect', (app) =>
    writeOutput(flags.out, `${JSON.stringify(contractOf(app), null, 2)}\n`),
  );
}

export function readContract(file: string): Contract {
  const contract = parseContract(readTextFile(file, file), file);
  if (contract) return contract;
  throw new BootError(`${file} is not a contract. Name a file that "framex contract --out" wrote.`);
}

/** What in the app breaks callers of a contract, as data and as text. */
export function compareWith(
  before: Contract,
  file: string,
  app: FramexApplication,
): { breaks: ReturnType<typeof findBreaks>; text: string } {
  const { plugins } = app.get(ApiRegistry);
  const declaring = (names: string[]): string[] =>
    plugins
      .filter(({ requires, optional }) =>
        [...requires, ...optional].some((name) => names.includes(name)),
      )
      .map(({ name }) => name);
  const breaks = findBreaks(before, contractOf(app), declaring);
  const rows = breaks.map(({ api, change, callers }) => [api, change, callers]);
  const text = breaks.length
    ? table([['API', 'BREAKING CHANGE', 'DECLARED BY'], ...rows])
    : `Nothing breaks callers of ${file}.`;
  return { breaks, text };
}

export async function checkContract(file: string, flags: Flags): Promise<void> {
  const before = readContract(file);
  await withApp(flags, 'inspect', (app) => {
    const { breaks, text } = compareWith(before, file, app);
    print(flags, { compatible: !breaks.length, breaks }, () => text);
    if (breaks.length) process.exitCode = 1;
  });
}

export async function writeTypes(flags: OutputFlags): Promise<void> {
  const { from, out } = flags;
  if (from === undefined)
    return withApp(flags, 'inspect', (app) => writeOutput(out, writeDeclarations(contractOf(app))));

  const text = /^https?:\/\//i.test(from) ? await download(from) : readTextFile(from, from);
  let contract = parseContract(text, from);
  if (!contract) {
    const { describeDocument } = await loadProxy();
    const { apis, schemas } = await describeDocument(text).catch(() => {
      throw new BootError(
        `${from} is neither a contract nor an OpenAPI document. A FrameX service has its document at /api/v1/openapi.json.`,
      );
    });
    contract = createContract(apis.map((description) => ({ description, schemas })));
  }
  writeOutput(out, writeDeclarations(contract));
}

async function download(url: string): Promise<string> {
  try {
    const { ok, status, body } = await fetch(url, { signal: AbortSignal.timeout(30_000) });
    if (!ok || !body)
      throw new Error(
        `it answered ${status}${status === 401 ? '. Download it with its key, and pass the file' : ''}`,
      );
    const { readDocumentText } = await loadProxy();
    return await readDocumentText(body as AsyncIterable<Uint8Array>, url);
  } catch (error) {
    throw new BootError(`${url} cannot be read: ${messageOf((error as Error).cause ?? error)}.`);
  }
}
