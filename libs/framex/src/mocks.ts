import type { Api, ApiSource, Args } from '#core';
import { toPlain } from '#schema';

/** Stands in for an API. It gets the call's arguments; a generator stands in for a stream. */
export type ApiMock = (args: never) => unknown;

export function mockSource(mocks: Record<string, ApiMock>): ApiSource {
  const apis = Object.entries(mocks).map(([name, mock]): Api => ({
    description: {
      id: name,
      name,
      plugin: 'mocks',
      args: [],
      stream: mock.constructor.name.endsWith('GeneratorFunction'),
    },
    origin: 'mock',
    schemas: {},
    bind: (input) => toPlain(input) as Args,
    handle: (args) => mock(args as never),
  }));
  return { key: 'mocks', origin: 'mock', owner: 'the mocks', apis };
}
