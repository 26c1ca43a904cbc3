import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuthModule } from './auth/auth.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { UsersModule } from './users/users.module.js';

const { DATABASE_URL: url, JWT_SECRET: secret = 'for development' } = process.env;

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'postgres', url, autoLoadEntities: true, synchronize: true }),
    UsersModule,
    AuthModule.register({ secret }),
    OrdersModule,
  ],
})
export class AppModule {}
