export interface EnvEntry {
  readonly name: string;
  readonly line: number;
  readonly value: string;
  /** Set where the line cannot be read. It matters only if the variable is one of ours. */
  readonly problem?: string;
}

const START = /[^\S\n]*(?:export[^\S\n]+)?([^\s=#:]*)[^\S\n]*(=?)/iy;
const QUOTED = /[^\S\n]*(?:"((?:\\[^]|[^"\\])*)"|'([^']*)')[^\S\n]*(?:#.*)?(?=\n|$)/y;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

/**
 * Reads `.env` by the rules of python-dotenv, for which these files were written. The `dotenv`
 * package differs where it hurts: it cuts `KEY=ab#cd` at the `#` and skips a bad line in silence.
 */
export function parseEnvFile(text: string, environment: NodeJS.ProcessEnv): EnvEntry[] {
  const entries: EnvEntry[] = [];
  const expand = (value: string): string =>
    value.replace(
      /\$\{(\w+)(?::-([^}]*))?\}/g,
      (_, name: string, fallback: string | undefined) =>
        environment[name] ??
        entries.findLast((entry) => entry.name === name)?.value ??
        fallback ??
        '',
    );

  for (let at = 0, line = 1; at < text.length;) {
    START.lastIndex = at;
    const [, name = '', equals] = START.exec(text) ?? [];
    QUOTED.lastIndex = START.lastIndex;
    const quoted = name && equals ? QUOTED.exec(text) : null;
    const end = quoted ? QUOTED.lastIndex : `${text}\n`.indexOf('\n', at);

    if (quoted) {
      const unescaped = quoted[1]?.replace(
        /\\([nrt"\\])/g,
        (_, letter: string) => ESCAPES[letter] ?? letter,
      );
      entries.push({
        name,
        line,
        value: unescaped === undefined ? (quoted[2] ?? '') : expand(unescaped),
      });
    } else if (name) {
      const value = text.slice(START.lastIndex, end).replace(/\s#.*/, '').trim();
      entries.push({
        name,
        line,
        value: expand(value),
        problem: equals ? quotingProblem(value) : 'write it as NAME=value',
      });
    }
    line += text.slice(at, end).split('\n').length;
    at = end + 1;
  }
  return entries;
}

function quotingProblem(value: string): string | undefined {
  if (/^["']/.test(value)) return 'its quotes do not enclose the whole value';
  return /^[“”‘’„]/.test(value) ? 'use straight quotes (") in place of curly ones' : undefined;
}
