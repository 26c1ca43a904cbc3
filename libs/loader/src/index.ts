export { callerFile } from './caller-file.js';
export { importExplained } from './import-explained.js';
export { importFile } from './import-file.js';
export { loadPlugins } from './load-plugins.js';
export { findPluginFiles } from './find-plugin-files.js';
export { IMPORT_LOG_VARIABLE, modifiedAt } from './note-import.js';
