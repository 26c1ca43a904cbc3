import { word } from './common-settings.js';
import { foldKey } from './keys.js';
import { dictionary, list, refine, text } from './schema/index.js';
import type { Setting } from './schema/setting.js';

const lists = dictionary(
  list(word),
  refine(text, 'named with letters, digits, "-" and "_"', (name) => /^\w[\w-]*$/.test(name)),
);

/** The plugins of each group. */
export const groups: Setting<Record<string, string[]>> = {
  // In lower case, so that a variable names the same group as a file does.
  read: (value, place) =>
    Object.fromEntries(
      Object.entries(lists.read(value, place) as object).map(([name, plugins]) => [
        name.toLowerCase(),
        plugins,
      ]),
    ),
  complete(value, place) {
    const all = lists.complete(value, place);
    const homes = new Map<string, string>();
    for (const [group, plugins] of Object.entries(all)) {
      for (const plugin of plugins) {
        const home = homes.get(foldKey(plugin)) ?? group;
        if (home !== group)
          place.fail(`has "${plugin}" in both ${home} and ${group}. Keep it in one of them.`);
        homes.set(foldKey(plugin), group);
      }
    }
    return all;
  },
};
