/** Follows the frames that one side of a WebSocket sends (RFC 6455, 5.2), to know where another could go. */
export class FrameFollower {
  private head: number[] = [];
  private payloadLeft = 0;

  get isBetweenFrames(): boolean {
    return !this.head.length && !this.payloadLeft;
  }

  take(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      const skipped = Math.min(this.payloadLeft, chunk.length - at);
      this.payloadLeft -= skipped;
      at += skipped;
      if (at < chunk.length) this.takeOfHead(chunk[at++] as number);
    }
  }

  private takeOfHead(byte: number): void {
    const { head } = this;
    head.push(byte);
    const [, second = 0] = head;
    const short = second & 0x7f;
    const lengthBytes = short === 127 ? 8 : short === 126 ? 2 : 0;
    if (head.length < 2 + lengthBytes + (second & 0x80 ? 4 : 0)) return;
    this.payloadLeft = lengthBytes
      ? head.slice(2, 2 + lengthBytes).reduce((length, each) => length * 256 + each)
      : short;
    this.head = [];
  }
}
