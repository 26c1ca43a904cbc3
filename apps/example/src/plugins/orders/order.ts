import { Type } from 'class-transformer';
import { ArrayNotEmpty, IsEmail, IsInt, IsString, Min } from 'class-validator';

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
}
