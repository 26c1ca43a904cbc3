import { readFileSync } from 'node:fs';
import { ROOT } from './process.js';

const MANUAL = readFileSync(`${ROOT}docs/recipes.md`, 'utf8');

/** The files of a recipe, by the names in their first lines. */
export function filesOfRecipe(title: string): Record<string, string> {
  const [, section] = MANUAL.split(`\n## ${title}\n`);
  const samples = section
    .split('\n## ')[0]
    .matchAll(/^```\w+\n(?:\/\/|#|<!--) (\S+).*\n([^]*?)^```/gm);
  return Object.fromEntries([...samples].map(([, name, code]) => [name, code]));
}
