import {
  Body,
  Controller,
  Get,
  type MiddlewareConsumer,
  Param,
  ParseIntPipe,
  Post,
  UploadedFile,
  UseInterceptors,
} from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { OnRequest, OnTimer, Plugin, PluginApiService, PluginStore } from 'framex';
import { CatDto } from './cat.dto';
import { purr } from './purr';

@Controller('cats')
export class CatsController {
  @Get('files/*') files() {}
  @Post() add(@Body() cat: CatDto) {
    return cat;
  }
}

@Plugin({
  name: 'cats',
  version: '1.0.0',
  mount: 'root',
  controllers: [CatsController],
  requiredRemoteApis: ['/api/v1/echo'],
})
export class CatsPlugin {
  constructor(
    private readonly api: PluginApiService,
    private readonly store: PluginStore,
  ) {}

  configure(consumer: MiddlewareConsumer) {
    consumer
      .apply((request, response, next) =>
        request.headers['x-cat'] ? next() : response.status(401).end(),
      )
      .exclude('purr/:times')
      .forRoutes(CatsController, CatsPlugin);
  }

  @OnRequest('/adopt', { methods: ['POST'] })
  async adopt(@Body() cat: CatDto) {
    await this.store.set('cat', cat);
    return [
      await this.store.get('cat'),
      await this.api.callPluginApi('/api/v1/echo', { message: cat.name }),
    ];
  }

  @OnRequest('/purr/{times}')
  purr(@Param('times', ParseIntPipe) times: number) {
    return purr.remote(times);
  }

  @OnRequest('/photo', { methods: ['POST'] })
  @UseInterceptors(FileInterceptor('file'))
  photo(@UploadedFile() file: { originalname: string }) {
    return file.originalname;
  }

  @OnTimer({ cron: '0 3 * * *' })
  feed() {}
}
