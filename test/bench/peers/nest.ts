// A hand-written Nest service, doing the work that FrameX does: key, validation, envelope.
import {
  Body,
  type CallHandler,
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  HttpCode,
  Inject,
  Module,
  Post,
  Query,
  UseGuards,
  UseInterceptors,
  ValidationPipe,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { type ClientProxy, ClientsModule, MessagePattern, Transport } from '@nestjs/microservices';
import { IsInt, IsString } from 'class-validator';
import { map } from 'rxjs';
import { envelope, KEY, makeTypical } from './work.js';

class Message {
  @IsString() message!: string;
}

class Item {
  @IsInt() id!: number;
  @IsString() name!: string;
}

class KeyGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    return context.switchToHttp().getRequest().headers.authorization === KEY;
  }
}

class EnvelopeInterceptor {
  intercept(_: ExecutionContext, next: CallHandler) {
    return next.handle().pipe(map(envelope));
  }
}

@Controller('api/v1')
@UseGuards(KeyGuard)
@UseInterceptors(EnvelopeInterceptor)
class LocalController {
  @Get('say')
  say(@Query() { message }: Message) {
    return message;
  }

  @Post('items')
  @HttpCode(200)
  save(@Body() item: Item) {
    return item.name;
  }
}

@Controller('api/v1')
@UseGuards(KeyGuard)
@UseInterceptors(EnvelopeInterceptor)
class GatewayController {
  constructor(@Inject('NATS') private readonly client: ClientProxy) {}

  @Get('say')
  say(@Query() { message }: Message) {
    return this.client.send('say', { message });
  }
}

@Controller()
class WorkerController {
  @MessagePattern('say')
  say({ message }: Message) {
    return message;
  }
}

const role = process.argv[2];
const nats = {
  transport: Transport.NATS,
  options: { servers: [process.env.NATS_URL], queue: 'workers' },
} as any;

@Module({
  imports: role === 'gateway' ? [ClientsModule.register([{ name: 'NATS', ...nats }])] : [],
  controllers: [{ gateway: GatewayController, worker: WorkerController }[role] ?? LocalController],
})
class AppModule {}

if (role === 'worker') {
  await (await NestFactory.createMicroservice(AppModule, { ...nats, logger: false })).listen();
} else {
  const app = await NestFactory.create(AppModule, { logger: false });
  await (role === 'typical' ? makeTypical(app) : app)
    .useGlobalPipes(new ValidationPipe({ transform: true, whitelist: true }))
    .listen(process.env.PORT!, '127.0.0.1');
}
