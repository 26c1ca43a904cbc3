const MAX_BYTES = 20 * 1024 * 1024;

/** Reads what an upstream sends for our own use, and so must fit in memory. */
export async function readLimited(body: AsyncIterable<Uint8Array>, what: string): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_BYTES) throw new Error(`${what} is refused: it is larger than 20 MB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
