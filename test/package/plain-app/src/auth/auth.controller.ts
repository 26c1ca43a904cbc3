import { Body, Controller, HttpCode, Post } from '@nestjs/common';
import { Credentials } from '../users/credentials.dto.js';
import { AuthService } from './auth.service.js';

@Controller('auth')
export class AuthController {
  constructor(private readonly auth: AuthService) {}

  @Post('login')
  @HttpCode(200)
  login(@Body() { email, password }: Credentials) {
    return this.auth.login(email, password);
  }
}
