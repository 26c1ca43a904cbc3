// What V8 takes for the parts of a value, in bytes, on a 64-bit machine.
const SLOT = 8;
const OBJECT = 24;
/** An object with no field is given room for four. */
const SPARE_SLOTS = 4 * SLOT;
const ARRAY = 48;
const STRING = 20;
const DOUBLE = 16;
/** Objects that have the same keys in the same order share one description of them. */
const NEW_LAYOUT = 150;
/** V8 stops sharing at some point, and so does this count. */
const MAX_LAYOUTS = 1024;
/** An object with this many keys is a hash table. */
const MANY_KEYS = 128;
const TABLE_ENTRY = 80;
/** A key such as "30" makes a list that is long enough to have that index. */
const INDEX_KEY = 240;

/** No text takes more than this for each of its characters. */
export const MAX_BYTES_PER_CHARACTER = 64;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const COLON = 0x3a;
const DOT = 0x2e;
const ZERO = 0x30;
const NINE = 0x39;
const OPEN_LIST = 0x5b;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/**
 * About how much of the heap `JSON.parse` would take for a text, which is from one to fifty times its length. Each object counts
 * `perObject` more. It stops once that is past `limit`.
 */
export function parsedSizeOf(text: string, limit = Infinity, perObject = 0): number {
  const layouts = new Set<number>();
  /** The `layout` and `keys` of each object around this one. */
  const outer: number[] = [];
  let [size, layout, keys] = [0, 0, 0];
  /** The last string, which is a key if a colon follows. */
  let [start, end] = [0, 0];

  for (let at = 0; at < text.length && size <= limit; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      let bits = 0;
      for (start = ++at; at < text.length; at++) {
        const inner = text.charCodeAt(at);
        if (inner === QUOTE) break;
        // An escape may stand for a character that makes the whole string twice as wide.
        bits |= inner === BACKSLASH && text[++at] === 'u' ? 0x100 : inner;
      }
      end = at;
      size += STRING + (end - start) * (bits > 0xff ? 2 : 1);
    } else if (code === COLON) {
      for (let index = start; index <= end; index++)
        layout = (Math.imul(layout, 31) + text.charCodeAt(index)) & 0x3fffffff;
      const first = text.charCodeAt(start);
      if (!keys++) size -= SPARE_SLOTS;
      if (keys >= MANY_KEYS) size += TABLE_ENTRY;
      else if (first >= ZERO && first <= NINE) size += INDEX_KEY;
      else if (layouts.has(layout)) size -= STRING + end - start;
      else {
        size += NEW_LAYOUT;
        if (layouts.size < MAX_LAYOUTS) layouts.add(layout);
      }
      start = end;
    } else if (code === OPEN_OBJECT) {
      outer.push(layout, keys);
      layout = keys = 0;
      size += OBJECT + SPARE_SLOTS + perObject;
    } else if (code === CLOSE_OBJECT) {
      if (keys) size += SLOT;
      keys = outer.pop() ?? 0;
      layout = outer.pop() ?? 0;
    } else if (code === OPEN_LIST) size += ARRAY + SLOT;
    else if (code === COMMA) size += SLOT;
    else if (code === DOT) size += DOUBLE;
  }
  return size;
}
