import { BootError, mergeRecords } from '#common';
import { schema, type Setting, type Settings, snakeCase } from '#config';
import { Conversion, type DtoShape, rulesOf, type Shape } from '#schema';
import type { PluginDefinition } from '../definition/define-plugin.js';

/** A built-in plugin's `configClass` may bring its own schema under this key. */
export const CONFIG_SCHEMA = Symbol('framex.configSchema');

/** A plugin's `configClass`, filled from `plugins.<name>` of every source and validated. */
export async function readPluginConfig(
  { metadata, describer }: PluginDefinition,
  settings: Settings,
  given?: object,
): Promise<object | undefined> {
  const { name, configClass } = metadata;
  if (!configClass) {
    settings.readPlugin(name, schema.table({}), given); // Refuses keys that nothing would read.
    return undefined;
  }
  if (CONFIG_SCHEMA in configClass) {
    return Object.assign(
      new configClass(),
      settings.readPlugin(name, configClass[CONFIG_SCHEMA] as Setting<object>, given).value,
    );
  }

  const dto = describer.shapes.ofDto(configClass);
  const loose = dto.fields.find(
    (field) =>
      field.initial === undefined &&
      !field.accessor &&
      !rulesOf(configClass).some(({ propertyName }) => propertyName === field.property),
  );
  // A static `schema` is the class's own affair, unless the class cannot do without it.
  if ((loose || !dto.fields.length) && describer.shapes.ofType(configClass).kind !== 'dto')
    throw new BootError(
      `The configClass of plugin "${name}" is described by a schema, which settings do not take. Give a class whose fields have defaults or validators.`,
    );
  if (loose) {
    throw new BootError(
      `${configClass.name}.${loose.property} of plugin "${name}" needs a default or a validator such as @IsString().`,
    );
  }

  const { value, findings } = settings.readPlugin(name, tableOf(dto), given);
  const conversion = new Conversion();
  const config = conversion.convertAt([], dto, value, false) as object;
  await conversion.rules.settle();
  const problems = conversion.issues.list.map(({ type, loc, msg }) => {
    const key = ['plugins', name, ...loc.map((part) => snakeCase(String(part)))].join('.');
    if (type !== 'missing')
      return `${findings.origins.get(key) ?? 'Settings'}: ${key} is not valid: ${msg}.`;
    return `${key} is required. Set it in config.toml, or as ${key.replaceAll('.', '__').replaceAll('-', '_').toUpperCase()}.`;
  });
  if (problems.length) throw new BootError(problems.join('\n'));
  return config;
}

function tableOf(dto: DtoShape): Setting<unknown> {
  const fields = dto.fields.map(
    ({ name, shape, initial, transforms }): [string, Setting<unknown>] => {
      const setting = transforms.length ? schema.anything : settingOf(shape);
      // Tables merge key by key, with their defaults too.
      const base: unknown =
        typeof initial === 'object' && initial && !Array.isArray(initial)
          ? { ...initial }
          : undefined;
      return [
        name,
        {
          ...setting,
          complete: (value) => (value === undefined ? value : mergeRecords(base, value)),
        },
      ];
    },
  );
  return schema.table(Object.fromEntries(fields));
}

function settingOf(shape: Shape): Setting<unknown> {
  switch (shape.kind) {
    case 'string':
      return schema.text;
    case 'number':
    case 'integer':
      return schema.number();
    case 'boolean':
      return schema.flag;
    case 'array':
      return schema.list(settingOf(shape.item));
    case 'object':
    case 'map':
      return schema.dictionary(schema.anything);
    case 'dto':
      // Made when read, since a class may contain itself.
      return schema.leaf((value, place) => tableOf(shape).read(value, place));
    default:
      return schema.anything;
  }
}
