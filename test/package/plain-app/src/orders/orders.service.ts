import { forwardRef, Inject, Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { type Relation, Repository } from 'typeorm';
import { UsersService } from '../users/users.service.js';
import { Order } from './order.entity.js';

@Injectable()
export class OrdersService {
  constructor(
    @InjectRepository(Order) private readonly orders: Repository<Order>,
    @Inject(forwardRef(() => UsersService)) private readonly users: Relation<UsersService>,
  ) {}

  async place(userId: number, cents: number) {
    const { id, user } = await this.orders.save({ cents, user: await this.users.get(userId) });
    return { id, cents, buyer: user.email };
  }

  async totalOf(userId: number) {
    return (await this.orders.sum('cents', { user: { id: userId } })) ?? 0;
  }
}
