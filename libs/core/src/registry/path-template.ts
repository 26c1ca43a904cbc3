const PARAMETER = /\{([^{}/]+)\}/g;

export function parametersOf(template: string): string[] {
  return [...template.matchAll(PARAMETER)].map(([, name = '']) => name);
}

/** Two templates with one outline match the same paths. */
export function outlineOf(template: string): string {
  return template.replace(PARAMETER, '{}');
}

/** Spring and others write a last parameter that may be anything as `*`. */
export function routedPath(template: string): string {
  return template.replace(/\/\*\*?$/, '/{*}');
}

export function fillTemplate(template: string, valueOf: (name: string) => string): string {
  return template.replace(PARAMETER, (_, name: string) => valueOf(name));
}

/**
 * The parameters' values, if `segment` fits a template's segment, given as its outline split at
 * each `{}`. It scans once, where a regular expression could backtrack for long.
 */
export function matchSegment(literals: readonly string[], segment: string): string[] | undefined {
  const [head = '', ...rest] = literals;
  if (!segment.startsWith(head)) return undefined;
  const values: string[] = [];
  let at = head.length;
  for (const [index, literal] of rest.entries()) {
    const end =
      index === rest.length - 1
        ? segment.length - literal.length
        : segment.indexOf(literal, at + 1);
    if (end <= at || !segment.startsWith(literal, end)) return undefined;
    values.push(segment.slice(at, end));
    at = end + literal.length;
  }
  return at === segment.length ? values : undefined;
}

/** Whether a name or topic fits a pattern in which `*` stands for any text. */
export function matchesPattern(pattern: string, name: string): boolean {
  const [head = '', ...rest] = pattern.split('*');
  const tail = rest.pop();
  if (tail === undefined) return pattern === name;
  let at = head.length;
  for (const part of rest) {
    at = name.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return name.startsWith(head) && name.endsWith(tail) && at <= name.length - tail.length;
}
