import { scryptSync } from 'node:crypto';
import {
  ConflictException,
  forwardRef,
  Inject,
  Injectable,
  NotFoundException,
} from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { type Relation, Repository } from 'typeorm';
import { OrdersService } from '../orders/orders.service.js';
import { User } from './user.entity.js';

const hash = (email: string, password: string) => scryptSync(password, email, 32).toString('hex');

@Injectable()
export class UsersService {
  constructor(
    @InjectRepository(User) private readonly users: Repository<User>,
    @Inject(forwardRef(() => OrdersService)) private readonly orders: Relation<OrdersService>,
  ) {}

  async create(email: string, password: string) {
    if (await this.users.existsBy({ email })) throw new ConflictException('That email is taken');
    return this.users.save(this.users.create({ email, passwordHash: hash(email, password) }));
  }

  async get(id: number) {
    const user = await this.users.findOneBy({ id });
    if (!user) throw new NotFoundException(`There is no user ${id}`);
    return user;
  }

  async profile(id: number) {
    const { email } = await this.get(id);
    return { email, spent: await this.orders.totalOf(id) };
  }

  async verify(email: string, password: string) {
    const user = await this.users.findOneBy({ email, passwordHash: hash(email, password) });
    return user?.id ?? null;
  }
}
