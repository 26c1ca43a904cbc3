/** As on a prototype, the method is not enumerable, so the shortcut does not take it for a hook of the user's. */
export function replaceMethod(target: object, name: string, value: unknown): void {
  Object.defineProperty(target, name, {
    value,
    writable: true,
    configurable: true,
    enumerable: false,
  });
}
