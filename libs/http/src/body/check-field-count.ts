const MAX_FIELDS = 1000;

export function checkFieldCount(count: number): void {
  if (count > MAX_FIELDS) throw new Error(`it has more than ${MAX_FIELDS} fields. Send it as JSON`);
}
