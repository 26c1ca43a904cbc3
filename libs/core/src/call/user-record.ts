import { toPlainUser } from '#schema';
import { failure } from '../errors/failure.js';
import { type PackedValue, packValue } from './pack-value.js';

/** For whom a call is made. It becomes JSON only when it is read or leaves the thread, and fails only when it is read. */
export class UserRecord {
  private constructor(
    private readonly value: unknown,
    private known?: PackedValue,
  ) {}

  /** Nothing for no user. */
  static of(value: unknown): UserRecord | undefined {
    return value === undefined || value === null || value === false
      ? undefined
      : new UserRecord(value);
  }

  static unpack(packed: PackedValue | undefined): UserRecord | undefined {
    return packed && new UserRecord(undefined, packed);
  }

  get packed(): PackedValue {
    return (this.known ??= packValue(
      this.value,
      'Keep an id and what a call needs on request.user.',
      (user) => JSON.stringify(toPlainUser(user)),
    ));
  }

  /** A copy of its own for each reader. */
  read(): unknown {
    const { packed } = this;
    if ('problem' in packed) throw failure('USER_INVALID', `The call's user ${packed.problem}`);
    return JSON.parse(packed.json);
  }
}
