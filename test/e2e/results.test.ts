import { ClassSerializerInterceptor, SerializeOptions } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { ApiProperty } from '@nestjs/swagger';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import { Allow, IsObject } from 'class-validator';
import { OnRequest, Plugin } from 'framex';
import { describe, expect, test } from 'vitest';
import { captureLogs, startApp } from '../support/app.js';
import { collect } from '../support/client.js';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';

inBothModes([fixture('results.ts')], {}, (service) => {
  const friend = { name: 'ada', team: { title: 'core' }, friends: [] };
  const user = { ...friend, friends: [friend] };

  test.each([
    ['one', user],
    ['many', [user, user]],
    ['parsed', [{ name: 'ada' }]],
  ])('/%s gives only what its class declares, over HTTP and by name', async (name, expected) => {
    expect([
      await service.data(`/api/v1/${name}`),
      await service.data(`/api/v1/by-name?name=${name}`),
    ]).toEqual([expected, expected]);
  });

  test('so does each chunk of a stream', async () => {
    const [first] = await collect(await service.stream('/api/v1/flow'));
    expect([
      first.data,
      await service.data('/api/v1/by-name?name=flow'),
      JSON.parse((await service.send('/api/v1/lines')).text),
    ]).toEqual([user, user, user]);
  });

  test('a result that does not fit the static schema of its class is an error', async () => {
    expect((await service.send('/api/v1/unfit')).body.code).toBe('RESULT_INVALID');
  });

  test('the log names a field that was left out, once', async () => {
    await service.data('/api/v1/one');
    await service.data('/api/v1/one');
    await expect
      .poll(() => service.seen.output.match(/A result of \S*( \S*)?one has .*?\./g))
      .toEqual([expect.stringContaining('"passwordHash", which PublicUser does not declare')]);
  });
});

function pluginOf(returns: any, result: () => unknown, options?: object, providers: any[] = []) {
  @Plugin({ name: 'users', version: '1', providers })
  class Users {
    @OnRequest('/user', { returns }) get() {
      return result();
    }
  }
  if (options) SerializeOptions(options)(Users);
  return Users;
}

describe('a field whose class cannot be seen at run time', () => {
  class Member {
    @Allow() name: string;
  }
  class Team {
    @Allow() members: Member[];
    @Allow() lead: Member | null;
    @ApiProperty() guests: Member[];
    @ApiProperty() host: Member | null;
    @Allow() byRole: Map<string, Member>;
    @Allow() all: Set<Member>;
    @Allow() later: Promise<Member>;
    owner: unknown = null;
    @Allow() tags: string[];
    @Allow() since: Date | null;
    @Allow() price: { toJSON(): string } | null;
    @Type(() => Object) extra: object;
    @IsObject() labels: object;
    @ApiProperty({ type: 'object', additionalProperties: true }) notes: object;
  }
  const user = { name: 'ada', hash: 'secret' };

  test.each<[string, unknown]>([
    ['members', [user]],
    ['members', [null, [user]]],
    ['members', [{ toJSON: () => user }]],
    ['lead', user],
    ['lead', Object.assign(new Member(), user)],
    ['guests', [user]],
    ['host', user],
    ['byRole', new Map([['lead', user]])],
    ['all', new Set([user])],
    ['later', Promise.resolve(user)],
    ['owner', user],
  ])('is refused with an object in it: %s, %j', async (field, value) => {
    const logs = captureLogs();
    const { api, send } = await startApp({
      plugins: [pluginOf([Team], () => [{ [field]: value }])],
    });
    const reply = await send('/api/v1/user');
    expect([reply.status, reply.text.includes('secret')]).toEqual([500, false]);
    expect(logs.text()).toContain(`Put @Type(() => ItsClass) on Team.${field}.`);
    await expect(api.callPluginApi('/api/v1/user')).rejects.toThrow();
  });

  test('is sent with plain values in it, or where it is declared as any JSON', async () => {
    const team = {
      members: [],
      lead: null,
      tags: ['a'],
      all: new Set(['a']),
      since: new Date(0),
      price: { toJSON: () => '1.50' },
      extra: user,
      labels: user,
      notes: user,
    };
    const { data } = await startApp({ plugins: [pluginOf(Team, () => team)] });
    expect(await data('/api/v1/user')).toEqual({
      ...team,
      all: ['a'],
      since: '1970-01-01T00:00:00.000Z',
      price: '1.50',
    });
  });
});

test('a class with no field at run time fails the boot, also as a part of another', async () => {
  class Bare {
    declare name: string;
  }
  class Page {
    @Type(() => Bare) items: Bare[];
  }
  await expect(startApp({ plugins: [pluginOf([Bare], () => [])] })).rejects.toThrow(
    /returns Bare, which has no field .* Put @Allow\(\) from class-validator on each field of Bare/,
  );
  await expect(startApp({ plugins: [pluginOf(Page, () => ({}))] })).rejects.toThrow(
    'returns Page, and in that Bare, which has no field',
  );
});

describe.each([
  ['no interceptor', []],
  [
    'a global ClassSerializerInterceptor',
    [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }],
  ],
])('with %s', (_, providers) => {
  class Shown {
    @Allow() name: string;
    @Exclude({ toPlainOnly: true }) last: string;
    @Expose({ groups: ['admin'] }) email: string;
    @Expose() @Transform(({ obj, value }) => value ?? obj.role.title) title: string;
    @Expose() get full() {
      return `${this.name} ${this.last}`;
    }
  }
  class Stored {
    @Expose() hash: string;
    @Expose() get hint() {
      return this.hash;
    }
  }
  const row = () => ({ name: 'ada', last: 'l', email: 'e', hash: 'h', role: { title: 't' } });
  const shown = { name: 'ada', title: 't', full: 'ada l' };

  test.each<[string, () => unknown, object | undefined, object]>([
    ['a row', row, undefined, { name: 'ada' }],
    ['a row, for a group', row, { groups: ['admin'] }, { name: 'ada', email: 'e' }],
    ['an instance', () => Object.assign(new Shown(), row()), undefined, shown],
    ['a row that is serialized as the class', row, { type: Shown }, shown],
    ['an entity that exposes more', () => Object.assign(new Stored(), row()), {}, { name: 'ada' }],
  ])('%s follows the decorators of returns', async (_, result, options, expected) => {
    const { api, data } = await startApp({
      plugins: [pluginOf(Shown, result, options, providers)],
    });
    expect([await data('/api/v1/user'), await api.callPluginApi('/api/v1/user')]).toEqual([
      expected,
      expected,
    ]);
  });
});
