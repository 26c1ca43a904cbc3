import { type DynamicModule, Module } from '@nestjs/common';
import { JwtModule } from '@nestjs/jwt';
import { UsersModule } from '../users/users.module.js';
import { AuthController } from './auth.controller.js';
import { AuthService } from './auth.service.js';
import { JwtStrategy } from './jwt.strategy.js';

@Module({
  imports: [UsersModule],
  controllers: [AuthController],
  providers: [AuthService, JwtStrategy],
})
export class AuthModule {
  static register({ secret }: { secret: string }): DynamicModule {
    return {
      module: AuthModule,
      imports: [JwtModule.register({ secret })],
      providers: [{ provide: 'JWT_SECRET', useValue: secret }],
    };
  }
}
