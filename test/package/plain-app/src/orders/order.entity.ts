import { Column, Entity, ManyToOne, PrimaryGeneratedColumn, type Relation } from 'typeorm';
import { User } from '../users/user.entity.js';

@Entity()
export class Order {
  @PrimaryGeneratedColumn() id!: number;
  @Column() cents!: number;
  @ManyToOne(() => User, (user) => user.orders) user!: Relation<User>;
}
