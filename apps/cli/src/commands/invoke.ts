import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { BootError, isRecord, messageOf, suggest } from '#common';
import {
  type Api,
  type ApiCaller,
  type ApiDescription,
  ApiRegistry,
  Dispatcher,
  drained,
  faultOf,
  forCaller,
  withEventsCopied,
  isAsyncIterable,
  PluginApiService,
  type StreamEvent,
} from '#core';
import type { FramexApplication } from '#framex';
import type { Flags } from '../flags.js';
import { withApp } from '../open-app.js';
import { print, table, wantsJson } from '../output.js';
import { parseArguments, parseInput, typeNameOf } from '../parse-arguments.js';
import { stdout } from '../stdout.js';
import { pluginNamed } from './inspect.js';

type InvokeFlags = Flags & { stdin?: boolean; help?: boolean };

export async function call(flags: InvokeFlags, command: Command): Promise<void> {
  const [name, ...words] = command.args;
  if (name === undefined) command.help({ error: !flags.help });
  await withApp(flags, 'call', (app) =>
    invoke(app, apiNamed(app, name), `call ${name}`, words, flags),
  );
}

function apiNamed(app: FramexApplication, name: string): Api {
  try {
    return app.get<unknown, ApiCaller>(PluginApiService).resolve(name);
  } catch (error) {
    throw new BootError(`${messageOf(error).replace(/(?<![.?])$/, '.')} See: framex apis`);
  }
}

/** `framex <plugin> <command>`, whose first word may also be a mistyped command of ours. */
export async function execShort(
  flags: InvokeFlags,
  command: Command,
  ours: string[],
): Promise<void> {
  const [word = ''] = command.args;
  const unknown = (plugins: string[]): Error =>
    new BootError(
      `There is no command or plugin named "${word}".${suggest(word, [...ours, ...plugins]) || ' See: framex --help'}`,
    );
  const seen = { plugins: false };
  const check = (app: FramexApplication): void => {
    const plugins = app.get(ApiRegistry).plugins.map(({ name }) => name);
    seen.plugins = true;
    if (!plugins.includes(word)) throw unknown(plugins);
  };
  await exec(flags, command, check).catch((error: unknown) => {
    throw seen.plugins || !suggest(word, ours)
      ? error
      : new BootError(`${unknown([]).message} If it is a plugin: ${messageOf(error)}`);
  });
}

export async function exec(
  flags: InvokeFlags,
  command: Command,
  check?: (app: FramexApplication) => void,
): Promise<void> {
  const [plugin, name, ...words] = command.args;
  if (plugin === undefined) command.help({ error: !flags.help });
  await withApp(flags, 'call', (app) => {
    check?.(app);
    pluginNamed(app, plugin);
    const { index } = app.get(ApiRegistry);
    const commands = new Map(
      index
        .triggeredBy('command')
        .filter(({ api }) => api.description.plugin === plugin)
        .map(({ api, trigger }) => [trigger.command, api]),
    );
    const api = commands.get(name ?? '');
    if (api) return invoke(app, api, `exec ${plugin} ${name}`, words, flags);

    const rows = [...commands].map(([each, { description }]) => [' ', each, description.summary]);
    const list = commands.size
      ? `Commands of "${plugin}":\n${table(rows)}`
      : `Plugin "${plugin}" has no commands.`;
    if (name === undefined && flags.help) return void stdout.write(`${list}\n`);
    throw new BootError(
      `${name === undefined ? 'Name a command.' : `There is no command "${name}".`} ${list}`,
    );
  });
}

function helpOf(usage: string, { summary, args }: ApiDescription): string {
  const rows = args.map(({ name, required, schema, description, positional }) => {
    const note = required
      ? '(required)'
      : schema.default === undefined
        ? ''
        : `(default: ${JSON.stringify(schema.default)})`;
    return [
      '',
      `${positional ? `<${name}>, ` : ''}--${name} <${typeNameOf(schema)}>`,
      [description, note].filter(Boolean).join(' '),
    ];
  });
  const own = [
    ['', '--stdin', 'read the arguments from standard input, as a JSON object'],
    ['', '--json', 'print JSON, as when piped'],
    ['', '--', "what follows is the API's, even --json or --config"],
  ];
  const bare = args
    .filter(({ positional }) => positional)
    .map(({ name, required }) => (required ? ` <${name}>` : ` [${name}]`));
  return [
    `Usage: framex ${usage} [options]${bare.join('')}`,
    summary,
    `Options:\n${table([...rows, ...own])}\n`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

async function invoke(
  app: FramexApplication,
  api: Api,
  usage: string,
  words: string[],
  flags: InvokeFlags,
): Promise<void> {
  if (flags.help) return void stdout.write(helpOf(usage, api.description));
  const input = {
    ...(flags.stdin ? parseInput(await text(process.stdin)) : {}),
    ...parseArguments(words, api.description.args),
  };
  // Before the plugins start, so that a mistyped argument runs no `onStart`.
  const args = await explained(() => api.bind(input));
  await app.listen();
  await explained(async () => {
    const result = await app.get(Dispatcher).dispatch(api, args, { take: forCaller });
    await show(withEventsCopied(result, api.description.id), flags);
  });
}

async function explained<T>(work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const { status, code, message } = faultOf(error);
    throw new BootError(`${message} (${status} ${code})`);
  }
}

async function show(result: unknown, flags: Flags): Promise<void> {
  if (Buffer.isBuffer(result)) return void stdout.write(result);
  if (isAsyncIterable(result)) {
    for await (const event of result as AsyncIterable<StreamEvent>) {
      const content = !wantsJson(flags) && isRecord(event.data) ? event.data.content : undefined;
      if (!stdout.write(typeof content === 'string' ? content : `${JSON.stringify(event)}\n`))
        await drained(stdout);
    }
    return void (wantsJson(flags) || stdout.write('\n'));
  }
  print(flags, result, () => {
    if (!Array.isArray(result) || !result.length || !result.every(isRecord))
      return typeof result === 'string' ? result : JSON.stringify(result, null, 2);
    const columns = [...new Set(result.flatMap((row) => Object.keys(row)))];
    return table([
      columns.map((column) => column.toUpperCase()),
      ...result.map((row) => columns.map((column) => row[column])),
    ]);
  });
}
