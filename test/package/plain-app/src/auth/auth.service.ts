import { Injectable, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { UsersService } from '../users/users.service.js';

@Injectable()
export class AuthService {
  constructor(
    private readonly users: UsersService,
    private readonly jwt: JwtService,
  ) {}

  async login(email: string, password: string) {
    const id = await this.users.verify(email, password);
    if (id === null) throw new UnauthorizedException('Wrong email or password');
    return { token: await this.jwt.signAsync({ sub: String(id) }) };
  }
}
