import { InvalidArgumentError } from 'commander';

export interface InspectorAddress {
  readonly host?: string;
  readonly port?: number;
}

/** As Node's own `--inspect` takes it. */
export function inspectorAddress(value: string): InspectorAddress {
  const [, host, port] = /^(?:(.+):)?(\d{1,5})$/.exec(value) ?? [];
  if (port && Number(port) <= 65_535) return { host, port: Number(port) };
  throw new InvalidArgumentError('It must be a port, or host:port.');
}

/** Before any plugin is loaded. A replica has been given a port of its own. */
export async function openInspector(given: InspectorAddress | true | undefined): Promise<void> {
  if (!given) return;
  const inspector = await import('node:inspector');
  const { host, port } = given === true ? {} : given;
  if (!inspector.url() && !process.execArgv.some((flag) => flag.startsWith('--inspect')))
    inspector.open(port, host);
}
