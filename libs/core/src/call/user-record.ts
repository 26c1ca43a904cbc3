import { messageOf } from '#common';
import { toJson } from '#schema';
import { failure } from '../errors/failure.js';

const MAX_BYTES = 16 * 1024;

/** A user on its way to a thread or a replica: its JSON, or why it has none. */
export type PackedUser = { readonly json: string } | { readonly problem: string };

/** For whom a call is made. It becomes JSON only when it is read or leaves the thread, and fails only when it is read. */
export class UserRecord {
  private constructor(
    private readonly value: unknown,
    private known?: PackedUser,
  ) {}

  /** Nothing for no user. */
  static of(value: unknown): UserRecord | undefined {
    return value === undefined || value === null || value === false
      ? undefined
      : new UserRecord(value);
  }

  static unpack(packed: PackedUser | undefined): UserRecord | undefined {
    return packed && new UserRecord(undefined, packed);
  }

  get packed(): PackedUser {
    return (this.known ??= pack(this.value));
  }

  /** A copy of its own for each reader. */
  read(): unknown {
    const { packed } = this;
    if ('problem' in packed) throw failure('USER_INVALID', `The call's user ${packed.problem}`);
    return JSON.parse(packed.json);
  }
}

function pack(value: unknown): PackedUser {
  try {
    const json = toJson(value);
    const size = Buffer.byteLength(json);
    return size <= MAX_BYTES
      ? { json }
      : {
          problem: `has ${size} bytes as JSON, and the limit is ${MAX_BYTES}. Keep an id and what a call needs on request.user.`,
        };
  } catch (error) {
    return { problem: `is not JSON: ${messageOf(error)}` };
  }
}
