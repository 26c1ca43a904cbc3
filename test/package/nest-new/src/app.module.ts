import { Module } from '@nestjs/common';
import { FramexModule } from 'framex';
import { AppController } from './app.controller';
import { AppService } from './app.service';
import { CatsPlugin } from './cats/cats.plugin';

@Module({
  imports: [
    FramexModule.forRoot({ plugins: [CatsPlugin], settings: { loadBuiltinPlugins: ['echo'] } }),
  ],
  controllers: [AppController],
  providers: [AppService],
})
export class AppModule {}
