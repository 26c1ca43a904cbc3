// Results that are an ORM's entities, beside what Nest's own serializer makes of them.
import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  SerializeOptions,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import { Arg, OnRequest, Plugin } from 'framex';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';

@Entity()
class Role {
  @PrimaryColumn() id: number;
  @Column() @Expose({ groups: ['admin'] }) rights: string;
}

@Entity()
class User {
  @PrimaryColumn() id: number;
  @Column() @Expose({ groups: ['me', 'admin'] }) email: string;
  @Column() @Exclude({ toPlainOnly: true }) password: string;
  @Column() @Expose({ since: 2 }) nickname: string;
  @Column() @Transform(({ value }) => `+${value}`, { groups: ['me'] }) phone: string;
  @Column() _internal: string;
  @Column() joined: Date;
  @ManyToOne(() => Role) role: Role;
  @OneToMany(() => Role, () => undefined) @Type(() => Role) former: Role[];
}

const row = () => ({
  id: 1,
  email: 'ada@example.com',
  password: 'secret',
  nickname: 'ada',
  phone: '44',
  _internal: 'x',
  joined: new Date(0),
  role: Object.assign(new Role(), { id: 2, rights: 'all' }),
  former: [Object.assign(new Role(), { id: 3, rights: 'some' })],
});
const user = () => Object.assign(new User(), row());

describe('an entity whose relation has no @Type', () => {
  test('may be a result, and is described with that relation', async () => {
    @Plugin({ name: 'users', version: '1' })
    class Users {
      @OnRequest('/user', { returns: User }) get() {
        return user();
      }
    }
    const { data, send } = await startApp({ plugins: [Users] });
    const { schemas } = (await send('/api/v1/openapi.json')).body.components;

    expect([(await data('/api/v1/user')).role, schemas.User.properties.role]).toEqual([
      { id: 2 },
      { $ref: '#/components/schemas/Role' },
    ]);
  });

  test('still fails the boot as an argument, also after it was a result', async () => {
    @Plugin({ name: 'users', version: '1' })
    class Users {
      @OnRequest('/user', { returns: User }) get() {}
      @OnRequest('/users', { methods: ['POST'] }) add(@Arg('model') _: User) {}
    }

    await expect(startApp({ plugins: [Users] })).rejects.toThrow(
      'User.role is a nested DTO with no @Type',
    );
  });
});

describe.each([
  ['no interceptor', []],
  [
    'a global ClassSerializerInterceptor',
    [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }],
  ],
])('with %s, @SerializeOptions', (_, providers) => {
  test.each<[object, () => unknown]>([
    [{ groups: ['me'] }, user],
    [{ groups: ['admin'] }, () => [user(), user()]],
    [{ groups: ['admin'] }, () => ({ page: [user()], next: null })],
    [{ version: 1 }, user],
    [{ excludePrefixes: ['_'] }, user],
    [{ strategy: 'excludeAll', groups: ['me'] }, user],
    [{ type: User, groups: ['admin'] }, row],
  ])('of %j gives what a controller does, over HTTP and by name', async (options, result) => {
    @Controller('nest')
    class Reference {
      @Get()
      @UseInterceptors(...(providers.length ? [] : [ClassSerializerInterceptor]))
      @SerializeOptions(options)
      get() {
        return result();
      }
    }
    @Plugin({ name: 'users', version: '1', mount: 'root', controllers: [Reference], providers })
    @SerializeOptions(options)
    class Users {
      @OnRequest('/user') get() {
        return result();
      }
      @OnRequest() @SerializeOptions(options) find() {
        return result();
      }
    }
    const { api, data, send } = await startApp({ plugins: [Users] });
    const { body } = await send('/nest');

    expect(JSON.stringify(body)).not.toContain('secret');
    expect([
      await data('/api/v1/user'),
      await api.callPluginApi('/api/v1/user'),
      await api.callPluginApi('users.Users.find'),
    ]).toEqual([body, body, body]);
  });
});
