export { keyRules, type OAuthSettings, pathRule } from './auth-settings.js';
export { bearerAsWritten, type BearerSettings, type ClaimValue } from './bearer-settings.js';
export { foldKey, snakeCase } from './keys.js';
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
export type { SettingRow } from './list-settings.js';
export { MASK } from './mask-secrets.js';
