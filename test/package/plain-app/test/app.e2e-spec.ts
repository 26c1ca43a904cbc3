import { Controller, Get, type INestApplication, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import request from 'supertest';
import { AppModule } from '../src/app.module.js';
import { OrdersModule } from '../src/orders/orders.module.js';
import { OrdersService } from '../src/orders/orders.service.js';
import { UsersModule } from '../src/users/users.module.js';
import { UsersService } from '../src/users/users.service.js';

let app: INestApplication;
const http = () => request(app.getHttpServer());
const create = () => Test.createTestingModule({ imports: [AppModule] });
afterEach(() => app.close());

it('a user signs up, logs in and orders', async () => {
  app = await (await create().compile()).createNestApplication().init();
  const credentials = { email: 'ada@example.com', password: 'long enough' };
  await http().post('/users').send(credentials).expect(201);
  const { token } = (await http().post('/auth/login').send(credentials).expect(200)).body;

  await http().post('/orders').send({ cents: 500 }).expect(401);
  await http().post('/orders').auth(token, { type: 'bearer' }).send({ cents: 500 }).expect(201);

  const { body } = await http().get('/users/me').auth(token, { type: 'bearer' });
  expect(body).toEqual({ email: 'ada@example.com', spent: 500 });
});

it("a module's own provider is the one that its routes and its importers use", async () => {
  app = await (await create().compile()).createNestApplication().init();
  const users = app.select(UsersModule).get(UsersService, { strict: true });
  users.verify = () => Promise.resolve(7);

  expect(app.get(UsersService)).toBe(users);
  await http().post('/auth/login').send({}).expect(200);
});

it('a provider can be overridden', async () => {
  const module = await create()
    .overrideProvider(UsersService)
    .useValue({ get: (id: number) => ({ id }) })
    .compile();
  app = await module.createNestApplication().init();

  expect((await http().get('/users/9')).body).toEqual({ id: 9 });
});

it('a module can be overridden', async () => {
  @Controller('orders')
  class ClosedController {
    @Get() all() {
      return 'closed';
    }
  }
  @Module({
    controllers: [ClosedController],
    providers: [{ provide: OrdersService, useValue: {} }],
    exports: [OrdersService],
  })
  class ClosedModule {}
  const module = await create().overrideModule(OrdersModule).useModule(ClosedModule).compile();
  app = await module.createNestApplication().init();

  expect((await http().get('/orders')).text).toBe('closed');
  await http().post('/orders').expect(404);
});
