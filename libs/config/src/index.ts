export { keyRules, type OAuthSettings, pathRule } from './auth-settings.js';
export { bearerAsWritten, type BearerSettings, type ClaimValue } from './bearer-settings.js';
export { assume, BootError, messageOf } from './boot-error.js';
export { foldKey, snakeCase } from './keys.js';
export { isRecord, mergeRecords, parseRecord } from './records.js';
export * as schema from './schema/index.js';
export { MAX_SECONDS } from './schema/scalars.js';
export type { Setting, SettingValue } from './schema/setting.js';
export {
  type FramexSettings,
  type FramexSettingsInput,
  unitLimits,
  type UnitLimits,
} from './settings-schema.js';
export { checkSetting, Settings } from './settings.js';
export { realEnvironment } from './sources/environment.js';
export { readTextFile } from './sources/read-text-file.js';
export { suggest } from './suggest.js';
export { parseBoolean, parseNumber } from './text-values.js';
export type { SettingRow } from './list-settings.js';
export { MASK } from './mask-secrets.js';
