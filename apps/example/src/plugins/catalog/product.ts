import { IsInt, IsString } from 'class-validator';

export class Product {
  @IsString() sku!: string;
  @IsString() name!: string;
  @IsInt() cents!: number;
}
