const FILES = new WeakMap<object, File>();

/** The bytes of a form's file, which is what a DTO takes. {@link formFileOf} gives the file back. */
export async function readFormFile(file: File): Promise<Buffer> {
  const bytes = Buffer.from(await file.arrayBuffer());
  FILES.set(bytes, file);
  return bytes;
}

export function formFileOf(value: unknown): File | undefined {
  return FILES.get(value as object);
}
