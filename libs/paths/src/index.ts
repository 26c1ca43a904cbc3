export { decodeFully } from './path-readings.js';
export { type PathRule, PathRules } from './path-rules.js';
export { findMisses, type Miss } from './find-misses.js';
export { ruleTableOf } from './rule-table.js';
