import { MessagePattern } from '@nestjs/microservices';
import { OnEvent } from '@nestjs/event-emitter';
import { Resolver } from '@nestjs/graphql';
import { Logger } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { WebSocketGateway } from '@nestjs/websockets';
import { Plugin, PluginApiError, PluginApiService, PluginDirectory } from 'framex';
import { FramexTestingModule } from 'framex/testing';
import { CatsPlugin } from './cats.plugin';

test('a plugin runs alone, with a mock', async () => {
  const echo = jest.fn(() => 'mocked');
  const module = await Test.createTestingModule({
    imports: [FramexTestingModule.forPlugins([CatsPlugin], { mocks: { '/api/v1/echo': echo } })],
  }).compile();
  await module.init();
  const api = module.get(PluginApiService);

  expect(await module.get(CatsPlugin).adopt({ name: 'Tom' })).toEqual([{ name: 'Tom' }, 'mocked']);
  expect(echo).toHaveBeenCalledWith({ message: 'Tom' });
  expect(await api.callPluginApi('/api/v1/purr/{times}', { times: 2 })).toBe('rr');
  await expect(api.callPluginApi('/api/v1/adopt', { model: {} })).rejects.toBeInstanceOf(
    PluginApiError,
  );
  await module.close();
}, 60_000);

test("what Nest's other packages run is named when its plugin is disabled", async () => {
  @WebSocketGateway()
  class Chat {}
  @Resolver()
  class Search {}
  @Plugin({ name: 'busy', version: '1', providers: [Chat, Search] })
  class BusyPlugin {
    @OnEvent('a') listen() {}
    @MessagePattern('b') answer() {}
  }
  const warn = jest.spyOn(Logger.prototype, 'warn');
  const module = await Test.createTestingModule({
    imports: [FramexTestingModule.forPlugins([BusyPlugin])],
  }).compile();
  await (await module.init()).get(PluginDirectory).disable('busy');
  await module.close();

  expect(warn).toHaveBeenCalledWith(
    expect.stringContaining(
      'the event listener BusyPlugin.listen, the message handler BusyPlugin.answer, the gateway Chat, the GraphQL resolver Search.',
    ),
  );
});
