/** In ASCII letters and digits. Any other letter is written as its code, so that names stay apart. */
export function pascalCase(text: string): string {
  return text
    .replace(/[^ -~]/gu, (letter) => ` u${letter.codePointAt(0)?.toString(16)} `)
    .replace(/(?:^|[^a-z\d]+)([a-z\d]|$)/gi, (_, first: string) => first.toUpperCase());
}
