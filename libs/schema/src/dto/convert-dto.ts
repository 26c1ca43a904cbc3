import { MAX_NESTING } from '../issue.js';
import { fieldsByToJson } from '../own-fields.js';
import { type DtoShape, type Field, itemOf } from '../shape.js';
import { asFormMeans } from './as-form-means.js';
import { type FieldConversion, Filling } from './filling.js';
import { fillFlatDto } from './flat-dto.js';
import { read, readPatched, type Values } from './read-input.js';
import { refuseSecondTransform } from './transformed.js';

/** Builds an instance as class-transformer would, and checks it as class-validator would. */
export function convertDto(
  conversion: FieldConversion,
  dto: DtoShape,
  value: unknown,
  textual: boolean,
): unknown {
  const { issues, again, isPatch } = conversion;
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    return conversion.refuse(value, 'model_attributes_type', 'Input should be an object');
  if (issues.path.length > MAX_NESTING)
    return conversion.refuse(
      value,
      'too_deep',
      `Input has more than ${MAX_NESTING} levels of nesting`,
    );
  const flat = !again && !isPatch && fillFlatDto(dto, value as Values);
  if (flat) return flat;

  const isInstance = value instanceof dto.type;
  if (isInstance && again) return value;

  const input = ((!isInstance && !again && fieldsByToJson(value)) || value) as Values;
  const instance = new dto.type() as Values;
  const filling = new Filling(conversion, input, instance, textual);
  if (isPatch)
    for (const key of Object.keys(instance))
      if (typeof instance[key] !== 'function') Reflect.deleteProperty(instance, key);
  let late: [Field, unknown][] | undefined;
  for (const field of dto.fields) {
    if (field.transforms.length && !again) refuseSecondTransform(value, field.name);
    const found = isInstance
      ? input[field.property]
      : again
        ? readPatched(input, field)
        : read(input, field);
    const given = conversion.fromForm ? asFormMeans(field, found) : found;
    if (isPatch && given === undefined && field.initial !== undefined) filling.skip(field);
    // A condition, or a function that chooses a type, may look at any other field.
    else if (field.conditions.length || itemOf(field.shape).kind === 'chosen')
      (late ??= []).push([field, given]);
    else filling.fill(field, given);
  }
  if (late) filling.fillLate(late);
  if (!conversion.lenient)
    conversion.rules.check(dto.checks, instance, filling.faulty, filling.absent);
  return instance;
}
