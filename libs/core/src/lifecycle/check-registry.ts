import { BootError, suggest } from '#common';
import type { ApiSource } from '../registry/api.js';
import { matchesApi, type PluginDescription } from '../registry/api-description.js';
import { describeClash } from '../registry/api-index.js';
import type { ApiRegistry } from '../registry/api-registry.js';
import { hookTargetsOf } from '../registry/trigger.js';

interface Report {
  readonly errors: string[];
  readonly warnings: string[];
}

/** Fails the boot with every unmet declaration and clash at once. Returns the warnings. */
export function checkRegistry(
  registry: ApiRegistry,
  isOurs: (plugin: string) => boolean,
): string[] {
  const { errors, warnings } = reviewRegistry(registry, isOurs);
  if (!errors.length) return warnings;
  throw new BootError(
    errors.length === 1
      ? errors.join('')
      : ['The plugins do not fit together:', ...errors].join('\n  - '),
  );
}

/** Of the plugins that this process hosts, and of those that `isOurs` names. */
export function reviewRegistry(registry: ApiRegistry, isOurs: (plugin: string) => boolean): Report {
  const report: Report = { errors: [], warnings: [] };
  const { index } = registry;
  const ours = ({ plugin, origin }: ApiSource): boolean =>
    origin === 'local' || (plugin !== undefined && isOurs(plugin.name));

  for (const clash of index.clashes) {
    const { winner, loser } = clash;
    const sameOwner = winner.source !== loser.source && winner.source.owner === loser.source.owner;
    if (!sameOwner && ours(winner.source) && ours(loser.source))
      report.errors.push(describeClash(clash));
  }
  for (const source of index.sources.filter(ours)) {
    if (source.plugin) checkDeclarations(registry, source, source.plugin, report);
  }

  return { errors: [...new Set(report.errors)], warnings: [...new Set(report.warnings)] };
}

function checkDeclarations(
  registry: ApiRegistry,
  source: ApiSource,
  plugin: PluginDescription,
  { errors, warnings }: Report,
): void {
  if (registry.disabled.has(plugin.name)) return;
  const { index } = registry;
  const subject = `Plugin "${plugin.name}"`;
  const targets = hookTargetsOf(source.apis);
  const required = [
    ...plugin.requires,
    ...targets.filter((target) => !target.includes('*') && !plugin.optional.includes(target)),
  ];

  for (const name of required.filter((each) => !index.byName.has(each))) {
    const suppliers = registry.suppliersOf(name);
    const isEcho = /^(\w+ )?\/api\/v1\/echo(_model|_stream)?$|^echo\./.test(name);
    const hint = isEcho
      ? ' The built-in echo plugin has it: --load-builtin-plugins echo.'
      : suggest(name, index.byName.keys());
    if (suppliers.length)
      warnings.push(
        `${subject} needs "${name}", which no ${suppliers.join(' or ')} offers yet. Calls to it give 503 until one does.${hint}`,
      );
    else
      errors.push(
        `${subject} needs "${name}", which nothing offers.${hint} Load the plugin that has it, or list it in optionalRemoteApis.`,
      );
  }

  for (const name of [...plugin.requires, ...plugin.optional]) {
    const apis = index.byName.get(name) ?? [];
    const httpOnly = apis[0]?.description.httpOnly;
    if (apis.length > 1)
      errors.push(
        `${subject} needs "${name}", which has several methods. Name one: ${apis.map((api) => `"${api.description.id}"`).join(' or ')}.`,
      );
    else if (httpOnly)
      errors.push(
        `${subject} needs "${name}", which works over HTTP only: ${httpOnly}. Declare that parameter with @Arg.`,
      );
  }

  for (const {
    description: { id, alias },
  } of source.apis) {
    const holder = alias === undefined ? undefined : index.byName.get(alias)?.[0]?.description.id;
    if (holder !== undefined && holder !== id)
      warnings.push(
        `"${alias}" calls ${holder}, so it is no second name for ${id}. Change the path of one.`,
      );
  }

  const isIdle = (target: string): boolean =>
    !index.publicApis.some(({ description }) => matchesApi(target, description));
  for (const target of targets.filter((each) => each.includes('*') && isIdle(each))) {
    const meant = target.replace(/^([A-Z]+ )?\//, '$1/api/v1/');
    if (isIdle(meant)) warnings.push(`${subject} hooks "${target}", which matches no API.`);
    else
      errors.push(
        `${subject} hooks "${target}", which matches no API, so those below /api/v1 would run without it. Write: "${meant}"`,
      );
  }

  if (
    plugin.extends &&
    !registry.plugins.some(({ name, extends: base }) => name === plugin.extends && !base)
  ) {
    errors.push(
      `${subject} extends "${plugin.extends}", which is not loaded or is an extension itself. Load that plugin too.`,
    );
  }
}
