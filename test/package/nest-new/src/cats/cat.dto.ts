import { IsString } from 'class-validator';

export class CatDto {
  /** What it answers to. */
  @IsString()
  name: string;

  age?: number;
}
