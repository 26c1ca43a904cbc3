/** Gathers the lines of one turn of the event loop into one write, which is most of what a line costs. */
export class LineBuffer {
  /** Each has lines that the process must not exit without. */
  private static readonly pending = new Set<LineBuffer>();
  private static watchesExit = false;
  /** Whether the next line may wait. Any other is written at once, after those before it. */
  patient = false;
  private text = '';

  constructor(private readonly output: NodeJS.WriteStream) {}

  write(line: string): void {
    const isFirst = !this.text;
    this.text += line;
    if (!this.patient) return this.flush();
    if (!isFirst) return;
    setImmediate(this.flush);
    LineBuffer.pending.add(this);
    if (!LineBuffer.watchesExit)
      process.on('exit', () => LineBuffer.pending.forEach(({ flush }) => flush()));
    LineBuffer.watchesExit = true;
  }

  private readonly flush = (): void => {
    const { text } = this;
    this.text = '';
    LineBuffer.pending.delete(this);
    if (text) this.output.write(text);
  };
}
