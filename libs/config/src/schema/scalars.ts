import { parseBoolean, parseNumber } from '#common';
import { VariableText } from './place.js';
import { leaf, refine, type Setting } from './setting.js';

const BYTES: Record<string, number> = { '': 1, k: 1024, m: 1024 ** 2, g: 1024 ** 3 };
/** Node's timers fire at once when given more than 2^31 ms. */
export const MAX_SECONDS = 2_147_483;

function plain(value: unknown): unknown {
  return value instanceof VariableText ? value.text : value;
}

export const text = leaf<string>((value, place) => {
  const read = plain(value);
  return typeof read === 'string' ? read : place.expected('text, in quotes');
});

export const flag = leaf<boolean>((value, place) => {
  const given = plain(value);
  const read =
    typeof given === 'string' || typeof given === 'number' ? parseBoolean(String(given)) : given;
  return typeof read === 'boolean' ? read : place.expected('true or false');
});

export function number(
  expected = 'a number',
  holds: (value: number) => boolean = () => true,
): Setting<number | undefined> {
  return leaf((value, place) => {
    const given = plain(value);
    const read = typeof given === 'string' ? parseNumber(given) : given;
    return typeof read === 'number' && Number.isFinite(read) && holds(read)
      ? read
      : place.expected(expected);
  });
}

export function integer(min: number, max = Infinity): Setting<number | undefined> {
  return number(
    max === Infinity ? `a whole number, ${min} or more` : `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && value >= min && value <= max,
  );
}

export const seconds = number(
  `a number of seconds, above 0 and up to ${MAX_SECONDS}`,
  (value) => value > 0 && value <= MAX_SECONDS,
);

export const byteSize = leaf<number>((value, place) => {
  const [, amount, unit = ''] =
    /^\s*(\d+(?:\.\d+)?)\s*(?:([kmg])i?)?b?\s*$/i.exec(String(plain(value))) ?? [];
  const bytes = Math.floor(Number(amount) * (BYTES[unit.toLowerCase()] ?? NaN));
  return bytes > 0 ? bytes : place.expected('a number of bytes, or a size such as "10MB"');
});

export const httpUrl = refine(
  text,
  'an http:// or https:// URL',
  (url) => /^https?:\/\/\S+$/i.test(url) && URL.canParse(url),
);

export function oneOf<const T extends string>(
  choices: readonly T[],
  aliases: Record<string, NoInfer<T>> = {},
): Setting<T | undefined> {
  return leaf((value, place) => {
    const given = String(plain(value)).trim().toLowerCase();
    const choice =
      choices.find((name) => name.toLowerCase() === given) ??
      new Map(Object.entries(aliases)).get(given);
    return choice ?? place.expected(`one of ${choices.map((name) => `"${name}"`).join(', ')}`);
  });
}
