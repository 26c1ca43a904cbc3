import { FramexLogger } from '#telemetry';

/** What Nest says of its preview mode, which the user has not asked for. */
const OF_PREVIEW = /^-+$|in the preview mode|^Providers\/controllers will not be instantiated/i;

/** With `collected`, warnings go there and not to the log, whatever the log's level. */
export class PreviewLogger extends FramexLogger {
  constructor(private readonly collected?: string[]) {
    super(process.stderr);
  }

  override log(): void {}

  override warn(message: unknown, ...rest: unknown[]): void {
    if (OF_PREVIEW.test(String(message))) return;
    if (this.collected) this.collected.push(String(message));
    else super.warn(message, ...rest);
  }
}
