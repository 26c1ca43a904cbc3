import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { createInterface } from 'node:readline';
import { BootError, messageOf, parseRecord } from '#common';
import { type FramexSettings, Settings } from '#config';
import { dashboardUrl, keyFileOf, loginLink, readKey } from '#dashboard';
import { type Flags, settingsOf } from '../flags.js';
import { print } from '../output.js';
import { stdout } from '../stdout.js';

const CONNECT_MS = 5000;

/** Has the running service change a plugin, through its dashboard. */
export async function operate(
  action: 'reload' | 'scale' | 'forget',
  name: string,
  flags: Flags,
  count?: string,
): Promise<void> {
  if (!/^[\w-]+$/.test(name))
    throw new BootError(`"${name}" is no name of a plugin or a group. See: framex plugins list`);
  const query = count === undefined ? '' : `?replicas=${encodeURIComponent(count)}`;
  return withSettings(flags, async (settings) => {
    const message = await post(settings, `/api/plugins/${name}/${action}${query}`);
    print(flags, { name, message }, () => message);
  });
}

export function printDashboardLink(flags: Flags): Promise<void> {
  return withSettings(flags, (settings) => {
    const { url, key } = dashboardOf(settings);
    if (key === undefined)
      throw new BootError(
        `There is no key that this account can read. A service makes one when it starts with --dashboard. ${whereKeyIs(settings)}`,
      );
    stdout.write(`${loginLink(url, key)}\n`);
  });
}

/** No plugin is loaded for this, unless the settings are in the app's code. */
async function withSettings(
  flags: Flags,
  work: (settings: FramexSettings) => Promise<void> | void,
): Promise<void> {
  if (flags.module === undefined)
    return work(new Settings({ flags: settingsOf(flags), configFile: flags.config }).values);
  const { withApp } = await import('../open-app.js');
  return withApp(flags, 'inspect', (app) => work(app.get(Settings).values));
}

function dashboardOf({ server, dataDir }: FramexSettings): { url: string; key?: string } {
  const { dashboardHost, dashboardPort, dashboardKey } = server;
  return { url: dashboardUrl(dashboardHost, dashboardPort), key: dashboardKey ?? readKey(dataDir) };
}

function whereKeyIs({ dataDir }: FramexSettings): string {
  return `Run this in the service's folder and under its account, since the key is read from ${keyFileOf(dataDir)}. If the service has server.dashboard_key, set SERVER__DASHBOARD_KEY.`;
}

/** Shows each step on standard error, and gives the outcome. */
async function post(settings: FramexSettings, path: string): Promise<string> {
  const { url, key = '' } = dashboardOf(settings);
  const headers = { accept: 'application/x-ndjson', authorization: key };
  const outgoing = request(url + path, { method: 'POST', headers, timeout: CONNECT_MS });
  outgoing.on('timeout', () => outgoing.destroy(new Error(`no reply in ${CONNECT_MS / 1000} s`)));
  const [response] = (await once(outgoing.end(), 'response').catch(
    (error: NodeJS.ErrnoException) => {
      throw new BootError(
        `Nothing answers at ${url} (${error.code ?? messageOf(error)}). This command needs a running service in cluster mode, with its dashboard on. If that is elsewhere, pass --dashboard-host and --dashboard-port.`,
      );
    },
  )) as [IncomingMessage];
  outgoing.setTimeout(0);

  const { step, status = response.statusCode, message } = await readSteps(response);
  if (step !== undefined)
    throw new BootError(`The connection to ${url} broke before the end. See the service's log.`);
  if (status === 401)
    throw new BootError(`The dashboard at ${url} wants its key. ${whereKeyIs(settings)}`);
  if (typeof message !== 'string' || /^(Not Found|Cannot POST)/.test(message))
    throw new BootError(
      `What answers at ${url} is no dashboard of this release of FrameX. Check server.dashboard_port.`,
    );
  if (status !== 200) throw new BootError(message);
  return message;
}

/** Gives the last line. */
async function readSteps(input: IncomingMessage): Promise<Record<string, unknown>> {
  let last: Record<string, unknown> = {};
  const lines = createInterface({ input }).on('line', (line) => {
    last = parseRecord(line) ?? {};
    if (typeof last.step === 'string') process.stderr.write(`${last.step}\n`);
  });
  await once(lines, 'close').catch(() => undefined);
  return last;
}
