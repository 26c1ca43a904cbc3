export { BootError, messageOf } from './boot-error.js';
export { foldKey, snakeCase } from './keys.js';
export { isRecord, mergeRecords } from './records.js';
export * as schema from './schema/index.js';
export { MAX_SECONDS } from './schema/scalars.js';
export type { Setting, SettingValue } from './schema/setting.js';
export { checkSetting, Settings } from './settings.js';
export { keyRules, pathRule, unitLimits } from './settings-schema.js';
export type {
  FramexSettings,
  FramexSettingsInput,
  OAuthSettings,
  UnitLimits,
} from './settings-schema.js';
export type { SettingsSources } from './sources/collect-layers.js';
export { suggest } from './suggest.js';
export { parseBoolean, parseNumber } from './text-values.js';
export { readTextFile } from './sources/read-text-file.js';
