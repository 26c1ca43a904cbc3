/** Controls, line separators, and the marks that turn the direction of text. */
const UNSAFE = /[^\t\P{Cc}]|[\u2028-\u202e\u2066-\u2069]/gu;
const SHORT: Record<string, string> = { '\n': '\\n', '\r': '\\r' };

/** Text that stays on its line, and that a terminal only shows. */
export function escapeText(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(UNSAFE, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    return SHORT[character] ?? (hex.length > 2 ? `\\u${hex}` : `\\x${hex.padStart(2, '0')}`);
  });
}

/** A stack whose frames keep their lines. The message in it may be anyone's text. */
export function escapeStack(stack: string): string {
  return stack
    .split(/\n(?= {4}at )/)
    .map(escapeText)
    .join('\n');
}
