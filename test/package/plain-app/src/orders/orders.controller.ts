import { Body, Controller, ParseIntPipe, Post, Req, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import { OrdersService } from './orders.service.js';

@Controller('orders')
@UseGuards(AuthGuard('jwt'))
export class OrdersController {
  constructor(private readonly orders: OrdersService) {}

  @Post()
  place(@Req() request: { user: { id: number } }, @Body('cents', ParseIntPipe) cents: number) {
    return this.orders.place(request.user.id, cents);
  }
}
