export { anything, dictionary, list, parseVariable, table } from './collections.js';
export { byteSize, flag, httpUrl, integer, number, oneOf, seconds, text } from './scalars.js';
export { leaf, optional, refine, required, withDefault } from './setting.js';
