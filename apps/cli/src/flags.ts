import { type Command, InvalidArgumentError, Option } from 'commander';
import type { FramexSettingsInput } from '#config';
import { type InspectorAddress, inspectorAddress } from './open-inspector.js';

export interface Flags {
  config?: string;
  module?: string;
  loadPlugins?: string[];
  loadBuiltinPlugins?: string[];
  enableProxy?: boolean;
  useCluster?: boolean;
  useRay?: boolean;
  database?: boolean;
  numCpus?: number;
  host?: string;
  port?: number;
  dashboard?: boolean;
  dashboardHost?: string;
  dashboardPort?: number;
  watch?: boolean;
  inspect?: InspectorAddress | true;
  json?: boolean;
}

function repeated(flag: string): (value: string, earlier?: string[]) => string[] {
  return (value, earlier = []) => {
    if (!value.includes(',')) return [...earlier, value];
    throw new InvalidArgumentError(
      `It takes one name, with no commas. Repeat the flag: ${value
        .split(',')
        .map((name) => `${flag} ${name.trim()}`)
        .join(' ')}`,
    );
  };
}

export function whole(value: string): number {
  if (/^-?\d+$/.test(value)) return Number(value);
  throw new InvalidArgumentError('It must be a whole number.');
}

/** What says which service a command is about. */
export function withServiceFlags(command: Command): Command {
  return command
    .option('--config <file>', 'the settings file (default: config.toml, else config/config.toml)')
    .option(
      '--load-plugins <plugin>',
      'a file, folder, package or dotted path; repeatable',
      repeated('--load-plugins'),
    )
    .option(
      '--load-builtin-plugins <name>',
      'echo or proxy; repeatable',
      repeated('--load-builtin-plugins'),
    )
    .option('--enable-proxy', 'mount the upstreams of [plugins.proxy]')
    .option('--no-enable-proxy', 'leave them out')
    .option('--use-cluster', 'run each plugin in processes of its own')
    .option('--no-use-cluster', 'run all in one process')
    .addOption(new Option('--use-ray', "Python FrameX's name for --use-cluster"))
    .addOption(new Option('--no-use-ray').hideHelp())
    .option('--num-cpus <count>', 'threads for remote() (default: all cores)', whole);
}

export function withModuleFlag(command: Command): Command {
  return command.option('--module <file>', "the app's root module, in place of plugin lists");
}

export function withInspectFlag(command: Command): Command {
  return command.option(
    '--inspect [[host:]port]',
    'let a debugger attach (default: 127.0.0.1:9229)',
    inspectorAddress,
  );
}

export function withPortFlags(command: Command): Command {
  const withPort = command
    .option('--host <host>', 'the address to listen on (default: 127.0.0.1)')
    .option('--port <port>', 'the port to listen on (default: 8080)', whole)
    .option('--dashboard', 'serve the dashboard (default: in cluster mode)')
    .option('--no-dashboard', 'serve none');
  return withDashboardFlags(withPort);
}

export function withDashboardFlags(command: Command): Command {
  return command
    .option('--dashboard-host <host>', "the dashboard's address (default: 127.0.0.1)")
    .option('--dashboard-port <port>', "the dashboard's port (default: 8260)", whole);
}

export function settingsOf(flags: Flags): FramexSettingsInput {
  const {
    loadPlugins,
    loadBuiltinPlugins,
    host,
    port,
    dashboard,
    dashboardHost,
    dashboardPort,
    enableProxy,
    numCpus,
    useRay,
    useCluster = useRay,
  } = flags;
  return {
    loadPlugins,
    loadBuiltinPlugins: loadBuiltinPlugins as FramexSettingsInput['loadBuiltinPlugins'],
    database: flags.database === false ? { url: '' } : undefined,
    server: {
      host,
      port,
      dashboardHost,
      dashboardPort,
      enableDashboard: dashboard,
      enableProxy,
      useCluster,
      numCpus,
    },
  };
}
