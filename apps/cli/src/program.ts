import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import type { JobFlags } from './commands/jobs.js';
import {
  type Flags,
  whole,
  withDashboardFlags,
  withInspectFlag,
  withModuleFlag,
  withPortFlags,
  withServiceFlags,
} from './flags.js';

const { version } = createRequire(import.meta.url)('framex/package.json') as { version: string };

const load = {
  serve: () => import('./commands/serve.js'),
  watch: () => import('./commands/watch.js'),
  inspect: () => import('./commands/inspect.js'),
  invoke: () => import('./commands/invoke.js'),
  jobs: () => import('./commands/jobs.js'),
  check: () => import('./commands/check.js'),
  contract: () => import('./commands/contract.js'),
  operate: () => import('./commands/operate.js'),
  store: () => import('./commands/store.js'),
  create: () => import('./commands/create.js'),
};

function about(
  parent: Command,
  usage: string,
  description: string,
  { isDefault = false, hidden = false, prints = true, takesModule = true } = {},
): Command {
  const command = withServiceFlags(
    parent.command(usage, { isDefault, hidden }).description(description),
  );
  if (takesModule) withModuleFlag(command);
  return prints ? command.option('--json', 'print JSON, as when piped') : command;
}

/** Its other flags are the arguments of an API, and so is its help. */
function invoking(command: Command): Command {
  return command
    .option('--stdin', 'read the arguments from standard input, as a JSON object')
    .helpOption(false)
    .option('-h, --help', 'show the arguments')
    .allowUnknownOption()
    .allowExcessArguments();
}

const SHORT_EXEC = 'exec:short';

function namesOf({ commands }: Command): string[] {
  return [
    'help',
    ...commands.map((command) => command.name()).filter((name) => name !== SHORT_EXEC),
  ];
}

/** A first word that is none of our commands may be a plugin. So are `check`, `jobs` and `dashboard`, before a word that ours do not take. */
export function expandArguments(program: Command, words: string[]): string[] {
  const [first = '-', second = '-'] = words;
  const shared = program.commands.find(
    (each) => each.name() === first && ['check', 'jobs', 'dashboard'].includes(first),
  );
  const isOurs = shared
    ? second.startsWith('-') || shared.commands.some((each) => each.name() === second)
    : namesOf(program).includes(first);
  return isOurs || first.startsWith('-') ? words : [SHORT_EXEC, ...words];
}

/** A `--module` that names no file of code is an argument of the API that is called. */
function hasModuleArgument(words: string[]): boolean {
  return words.some(
    (word, index) =>
      /^--module(=|$)/.test(word) &&
      !/\.[cm]?[jt]s$/.test(word.includes('=') ? word : (words[index + 1] ?? '')),
  );
}

function addJobCommands(jobs: Command): void {
  const states = ['waiting', 'running', 'done', 'failed', 'cancelled'];
  const picking = (usage: string, description: string, isDefault = false): Command =>
    about(jobs, usage, description, { isDefault })
      .addOption(new Option('--state <state>', 'those in this state').choices(states))
      .option('--api <name>', 'those that call this API')
      .option('--plugin <name>', 'those that this plugin made');
  picking('list', 'List jobs, the oldest first', true)
    .option('--limit <count>', 'how many (default: 100)', whole)
    .option('--after <id>', 'the last job of the page before')
    .action(async (flags: JobFlags) => (await load.jobs()).listJobs(flags));
  about(jobs, 'show <id>', 'Show one job, with its arguments').action(
    async (id: string, flags: Flags) => (await load.jobs()).showJob(id, flags),
  );
  for (const [action, description] of [
    ['retry', 'Run jobs again that have failed or were cancelled'],
    ['cancel', 'Cancel jobs that wait or run'],
    ['remove', 'Remove jobs for good'],
  ] as const)
    picking(`${action} [id...]`, description).action(async (ids: string[], flags: JobFlags) =>
      (await load.jobs()).changeJobs(action, ids, flags),
    );
  about(
    jobs,
    'forget <listener>',
    "Forget a durable listener, or a plugin's, and remove its jobs",
  ).action(async (name: string, flags: Flags) => (await load.jobs()).forgetListener(name, flags));
}

export function createProgram(words: string[]): Command {
  const ofCalls = { takesModule: !hasModuleArgument(words) };
  // An app with a root module is served by its own entry file.
  const ofServing = { prints: false, takesModule: false };
  const program = new Command('framex')
    .description('A plugin-first service framework for NestJS')
    .version(version)
    .enablePositionalOptions();

  withInspectFlag(withPortFlags(about(program, 'run', 'Start the service', ofServing)))
    .showHelpAfterError('(Name plugins with --load-plugins. See --help.)')
    .option('--watch', 'restart when a plugin or the settings change')
    .action(async (flags: Flags) =>
      flags.watch ? (await load.watch()).watch(flags) : (await load.serve()).serve(flags, 'serve'),
    );
  withInspectFlag(
    about(program, 'worker', 'Run plugins in the cluster of cluster.servers', ofServing),
  ).action(async (flags: Flags) => (await load.serve()).serve(flags, 'worker'));
  about(program, 'mcp', 'Offer the APIs of mcp.expose as MCP tools, over stdio', {
    prints: false,
  }).action(async (flags: Flags) => (await load.serve()).serveMcp(flags));

  const plugins = program
    .command('plugins')
    .description('List, show, enable, disable, reload and scale plugins');
  about(plugins, 'list', 'List the plugins', { isDefault: true }).action(async (flags: Flags) =>
    (await load.inspect()).listPlugins(flags),
  );
  about(plugins, 'info <name>', 'Show one plugin').action(async (name: string, flags: Flags) =>
    (await load.inspect()).showPlugin(name, flags),
  );
  for (const action of ['enable', 'disable'] as const) {
    about(plugins, `${action} <name>`, `Store the choice to ${action} a plugin`).action(
      async (name: string, flags: Flags) =>
        (await load.inspect()).switchPlugin(action, name, flags),
    );
  }
  const operating = (usage: string, description: string): Command =>
    withDashboardFlags(about(plugins, usage, description));
  operating('reload <name>', "Replace a plugin's or a group's replicas by the code on disk").action(
    async (name: string, flags: Flags) => (await load.operate()).operate('reload', name, flags),
  );
  operating('scale <name> <count>', 'Run that many replicas, until the ingress restarts').action(
    async (name: string, count: string, flags: Flags) =>
      (await load.operate()).operate('scale', name, flags, count),
  );
  operating('forget <name>', 'Stop reporting a plugin whose last worker is gone').action(
    async (name: string, flags: Flags) => (await load.operate()).operate('forget', name, flags),
  );
  withDashboardFlags(
    about(program, 'dashboard', 'Print a link that logs in to the dashboard', { prints: false }),
  ).action(async (flags: Flags) => (await load.operate()).printDashboardLink(flags));
  about(program, 'apis', 'List every API with its owner, arguments and callers').action(
    async (flags: Flags) => (await load.inspect()).listApis(flags),
  );

  about(
    program,
    'settings',
    'Show the settings in force and their sources, with secrets masked',
  ).action(async (flags: Flags) => (await load.inspect()).showSettings(flags));

  invoking(about(program, 'call', 'Call an API by name', ofCalls))
    .usage('<name> [--argument value]...')
    .action(async (flags: Flags, command: Command) => (await load.invoke()).call(flags, command));
  invoking(about(program, 'exec', "Run a plugin's command", ofCalls))
    .usage('<plugin> <command> [--argument value]...')
    .action(async (flags: Flags, command: Command) => (await load.invoke()).exec(flags, command));
  invoking(about(program, SHORT_EXEC, '', { ...ofCalls, hidden: true })).action(
    async (flags: Flags, command: Command) =>
      (await load.invoke()).execShort(flags, command, namesOf(program)),
  );
  program.addHelpText('after', "\nA plugin's command is also: framex <plugin> <command>");

  about(program, 'check', 'Exit 1 if the service would not boot, and start nothing', {
    prints: false,
  })
    .option('--json', 'print JSON')
    .option('--contract <file>', 'also if the APIs break callers of that contract')
    .option('--strict', 'also on a warning, or on what would differ in a cluster')
    .action(async (flags: Flags) => (await load.check()).check(flags));

  const contract = program
    .command('contract')
    .description('Write the contract of every API, or check one');
  about(contract, 'write', 'Write the contract', { isDefault: true })
    .option('--out <file>', 'where to write it (default: standard output)')
    .action(async (flags: Flags) => (await load.contract()).writeContract(flags));
  about(contract, 'check <file>', 'Exit 1 if the APIs break callers of that contract').action(
    async (file: string, flags: Flags) => (await load.contract()).checkContract(file, flags),
  );
  about(program, 'types', 'Write declarations that type callPluginApi', { prints: false })
    .option('--from <file-or-url>', 'a contract or an OpenAPI document (default: this service)')
    .option('--out <file>', 'where to write them (default: standard output)')
    .action(async (flags: Flags) => (await load.contract()).writeTypes(flags));

  const store = program
    .command('store')
    .description("Back up, restore and move the plugins' store");
  const noDatabase = ['--no-database', 'use the store that there is without database.url'] as const;
  about(store, 'export [file]', 'Write every record (default: to standard output)', {
    prints: false,
  })
    .option('--out <file>', 'the same as [file]')
    .option(...noDatabase)
    .action(async (file: string | undefined, flags: Flags & { out?: string }) =>
      (await load.store()).exportRecords(file ?? flags.out, flags),
    );
  about(store, 'import [file]', 'Read an export (default: from standard input)')
    .option(...noDatabase)
    .action(async (file: string | undefined, flags: Flags) =>
      (await load.store()).importRecords(file, flags),
    );

  addJobCommands(program.command('jobs').description('List, show, retry, cancel and remove jobs'));

  const create = program.command('new').description('Write a new app or plugin, with a test');
  const spec = [
    '--framex <version-or-url>',
    'what to install framex from (default: as this copy was)',
  ] as const;
  create
    .command('app <name>')
    .description('A service in a new folder')
    .option(...spec)
    .action(async (name: string, options: object) =>
      (await load.create()).createApp(name, options),
    );
  create
    .command('plugin <name>')
    .description('A plugin in src/plugins')
    .option('--package', 'make it an npm package in a new folder')
    .option(...spec)
    .action(async (name: string, options: object) =>
      (await load.create()).createPlugin(name, options),
    );
  return program;
}
