import { Exclude } from 'class-transformer';
import { Column, Entity, OneToMany, PrimaryGeneratedColumn, type Relation } from 'typeorm';
import { Order } from '../orders/order.entity.js';

@Entity()
export class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) email!: string;
  @Column() @Exclude({ toPlainOnly: true }) passwordHash!: string;
  @OneToMany(() => Order, (order) => order.user) orders!: Relation<Order>[];
}
