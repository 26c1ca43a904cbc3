import { Test } from '@nestjs/testing';
import { getRepositoryToken } from '@nestjs/typeorm';
import { Order } from '../orders/order.entity.js';
import { User } from './user.entity.js';
import { UsersModule } from './users.module.js';
import { UsersService } from './users.service.js';

it('adds up what a user has spent', async () => {
  const module = await Test.createTestingModule({ imports: [UsersModule] })
    .overrideProvider(getRepositoryToken(User))
    .useValue({ findOneBy: () => ({ email: 'ada@example.com' }) })
    .overrideProvider(getRepositoryToken(Order))
    .useValue({ sum: () => 700 })
    .compile();

  expect(await module.get(UsersService).profile(1)).toEqual({
    email: 'ada@example.com',
    spent: 700,
  });
});
