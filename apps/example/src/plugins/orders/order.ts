import { Type } from 'class-transformer';
import { ArrayNotEmpty, IsEmail, IsInt, IsOptional, IsString, Min } from 'class-validator';
import { z } from 'zod';

export class OrderLine {
  @IsString() sku!: string;
  @IsInt() @Min(1) quantity: number = 1;
}

export class NewOrder {
  @IsEmail() email!: string;
  @ArrayNotEmpty() @Type(() => OrderLine) lines!: OrderLine[];
}

export class Order extends NewOrder {
  @IsInt() id!: number;
  @IsInt() totalCents!: number;
  @IsOptional() @IsString() owner?: string;
}

export const OrderSummary = z
  .object({ id: z.int(), totalCents: z.int() })
  .meta({ id: 'OrderSummary' });
