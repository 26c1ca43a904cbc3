import { Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { UsersModule } from '../users/users.module.js';
import { UsersService } from '../users/users.service.js';
import { AuthModule } from './auth.module.js';
import { AuthService } from './auth.service.js';

@Module({
  providers: [{ provide: UsersService, useValue: { verify: () => null } }],
  exports: [UsersService],
})
class NoUsersModule {}

it('refuses a stranger', async () => {
  const module = await Test.createTestingModule({ imports: [AuthModule.register({ secret: 's' })] })
    .overrideModule(UsersModule)
    .useModule(NoUsersModule)
    .compile();

  await expect(module.get(AuthService).login('a', 'b')).rejects.toThrow('Wrong email');
});
