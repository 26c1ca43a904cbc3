const ADVICE: Record<string, string> = {
  __dirname: 'import.meta.dirname',
  __filename: 'import.meta.filename',
  require: "an import, or createRequire from 'node:module'",
};

/** What to write in place of a name that only CommonJS has. Nothing for any other name. */
export function commonJsAdvice(name: string): string | undefined {
  return Object.hasOwn(ADVICE, name)
    ? `uses ${name}, which an ES module does not have. Write ${ADVICE[name]}.`
    : undefined;
}

/** Those names that some code uses, and neither declares nor tests for. */
export function commonJsNamesIn(code: string): string[] {
  if (!/__dirname|__filename|require\(/.test(code)) return [];
  const bare = code.replace(/\/\/.*|\/\*[^]*?\*\/|'(\\.|[^'\\\n])*'|"(\\.|[^"\\\n])*"/g, '');
  const used = bare.match(/(?<![\w$.#])(__dirname\b|__filename\b|require(?=\(\)))/g) ?? [];
  return [...new Set(used)].filter(
    (name) =>
      !new RegExp(`\\b(const|let|var|typeof|import|function)\\b[^=;(]*\\b${name}\\b`).test(bare),
  );
}
