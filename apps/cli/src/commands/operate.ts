import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { createInterface } from 'node:readline';
import { BootError, messageOf, parseRecord } from '#common';
import { type FramexSettings, Settings } from '#config';
import { type Flags, settingsOf } from '../flags.js';
import { print } from '../output.js';

const CONNECT_MS = 5000;
/** A server that listens on all addresses is reached on loopback. */
const LOOPBACKS: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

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
  const run = async ({ server }: FramexSettings): Promise<void> => {
    const message = await post(server, `/api/plugins/${name}/${action}${query}`);
    print(flags, { name, message }, () => message);
  };
  // No plugin is loaded for this, unless the settings are in the app's code.
  if (flags.module === undefined)
    return run(new Settings({ flags: settingsOf(flags), configFile: flags.config }).values);
  const { withApp } = await import('../open-app.js');
  return withApp(flags, 'inspect', (app) => run(app.get(Settings).values));
}

/** Shows each step on standard error, and gives the outcome. */
async function post(server: FramexSettings['server'], path: string): Promise<string> {
  const { dashboardHost, dashboardPort: port, dashboardKey } = server;
  const host = LOOPBACKS[dashboardHost] ?? dashboardHost;
  const url = `http://${host.includes(':') ? `[${host}]` : host}:${port}`;
  const headers = { accept: 'application/x-ndjson', authorization: dashboardKey ?? '' };
  const outgoing = request({
    method: 'POST',
    host,
    port,
    path,
    headers,
    timeout: CONNECT_MS,
  });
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
    throw new BootError(
      `The dashboard at ${url} wants its key. Set server.dashboard_key, or SERVER__DASHBOARD_KEY.`,
    );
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
