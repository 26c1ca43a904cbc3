import type { Logger } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { messageOf } from '#common';
import {
  type Constraint,
  type ConstraintClass,
  constraintFromLibrary,
  type ConstraintSource,
} from '#schema';

/** The `@ValidatorConstraint`s of one plugin's DTOs, which may inject its providers. */
export class PluginConstraints {
  /** The plugin's own. It is set once Nest has constructed the plugin. */
  moduleRef?: ModuleRef;
  private readonly instances = new Map<ConstraintClass, Constraint>();

  constructor(private readonly logger: Logger) {}

  readonly get: ConstraintSource = (type) => {
    let constraint = this.instances.get(type);
    if (constraint) return constraint;
    constraint =
      this.provided(type) ?? (injects(type) ? this.createLater(type) : constraintFromLibrary(type));
    this.instances.set(type, constraint);
    return constraint;
  };

  /** Constructs those that no module provides, so that their rules need not wait for it. */
  async prepare(types: ConstraintClass[]): Promise<void> {
    for (const type of types.filter(injects))
      this.instances.set(type, this.provided(type) ?? (await this.create(type)));
  }

  private provided(type: ConstraintClass): Constraint | undefined {
    for (const strict of injects(type) ? [true, false] : [true]) {
      try {
        return this.moduleRef?.get<Constraint>(type, { strict });
      } catch {
        // Nest has no way to ask without an error.
      }
    }
    return undefined;
  }

  private async create(type: ConstraintClass): Promise<Constraint> {
    try {
      return await (this.moduleRef as ModuleRef).create(type);
    } catch (error) {
      // A container that the app gave to `useContainer` may know better.
      this.logger.warn(
        `${type.name} cannot be given what it injects: ${messageOf(error).split('\n', 1).join('')}`,
      );
      return constraintFromLibrary(type);
    }
  }

  /** For a class that was not known at boot, such as one that a `@Type` function chose. */
  private createLater(type: ConstraintClass): Constraint {
    let made: Constraint | undefined;
    const making = this.create(type).then((constraint) => (made = constraint));
    return {
      validate: async (value, args) => (await making).validate(value, args),
      defaultMessage: (args) => made?.defaultMessage?.(args) ?? '',
    };
  }
}

function injects(type: ConstraintClass): boolean {
  return Boolean((Reflect.getMetadata('design:paramtypes', type) as unknown[] | undefined)?.length);
}
