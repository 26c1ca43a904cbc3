import { flag, list, refine, text, withDefault } from './schema/index.js';

export const off = withDefault(flag, false);
export const on = withDefault(flag, true);
export const word = refine(text, 'text that is not empty', (value) => value.trim() !== '');
export const words = withDefault(list(word), []);
