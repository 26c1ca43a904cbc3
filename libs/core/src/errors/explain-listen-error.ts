import { BootError } from '#common';

export function explainListenError(
  error: unknown,
  {
    host,
    port,
    setting,
    flag,
  }: { host: string; port: number | string; setting: string; flag: string },
): unknown {
  const choose = `choose another with ${flag} or ${setting}`;
  switch ((error as NodeJS.ErrnoException).code) {
    case 'EADDRINUSE':
      return new BootError(
        `Port ${port} on ${host} is already in use. Stop what holds it, or ${choose}.`,
      );
    case 'EACCES':
      return new BootError(`This user may not open port ${port}: ${choose}.`);
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return new BootError(
        `"${host}" is not an address of this machine: ${choose.replaceAll('port', 'host')}.`,
      );
    default:
      return error;
  }
}
