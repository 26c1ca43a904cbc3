import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { FramexFactory } from 'framex';
import { AppModule } from './app.module';

void FramexFactory.create(AppModule).then((app) => {
  app.setGlobalPrefix('shop');
  SwaggerModule.setup('own', app, SwaggerModule.createDocument(app, new DocumentBuilder().build()));
  return app.listen();
});
