import type { Constraint } from './validator.js';

/** A list that finds an item at once. `map` gives another of its kind. */
class IndexedList extends Array<unknown> {
  #positions?: Map<unknown, number>;

  override indexOf(item: unknown): number {
    if (!this.#positions) {
      this.#positions = new Map();
      for (let index = this.length - 1; index >= 0; index--)
        this.#positions.set(this[index], index);
    }
    return Number.isNaN(item) ? -1 : (this.#positions.get(item) ?? -1);
  }
}

/** `@ArrayUnique` asks `indexOf` for each item, which for one large body would take hours. */
export function inLinearTime(arrayUnique: Constraint): Constraint {
  return {
    defaultMessage: (args) => arrayUnique.defaultMessage?.(args) ?? '',
    validate: (value: unknown, args) =>
      arrayUnique.validate(Array.isArray(value) ? IndexedList.from(value) : value, args),
  };
}
