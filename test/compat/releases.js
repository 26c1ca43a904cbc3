const TAKES_MORE = 'It is an input, and a key of it now takes a further form.';
const SETTINGS_INPUTS = {
  'read FramexSettingsInput': TAKES_MORE,
  'read FramexModuleOptions': TAKES_MORE,
  'read FramexModuleAsyncOptions': TAKES_MORE,
  'read TestingOptions': TAKES_MORE,
};
const LATER_WINS = 'Programs of 51dc03e rely on its new members. See docs/upgrading.md.';

/**
 * The released commits, oldest first.
 *
 * - `moved`: the private modules that a release's test helpers import, and where their functions are today.
 * - `wrongTests`: by full name, the tests that a correction has made wrong, each with its reason.
 * - `changedTypes`: the checks of `types-program.js` that no longer compile, each with its reason.
 */
export const RELEASES = [
  {
    commit: '50335a0',
    moved: { '#core': '#openapi' },
    wrongTests: {},
    changedTypes: {
      ...SETTINGS_INPUTS,
      'read ApiDefinition': TAKES_MORE,
      'read RequestOptions': TAKES_MORE,
      'mock FramexSettings': LATER_WINS,
      'mock PluginBus': LATER_WINS,
      'implement PluginBus': LATER_WINS,
      'mock PluginContext': LATER_WINS,
      'implement PluginContext': LATER_WINS,
    },
  },
  { commit: '51dc03e', moved: {}, wrongTests: {}, changedTypes: SETTINGS_INPUTS },
];
