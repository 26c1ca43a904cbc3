/** A built-in's type, such as `Blob`, whichever realm or library has made it. `Object` for all else. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}
