/** The form in which keys are compared: `API_KEY`, `api-key` and `apiKey` are one key. */
export function foldKey(key: string): string {
  return key.toLowerCase().replace(/[\s_-]/g, '');
}

export function snakeCase(key: string): string {
  return key.replace(/(?<=[a-z0-9])[A-Z]|(?<=[a-z])\d{3}/g, (letter) => `_${letter}`).toLowerCase();
}
