import { isUtf8 } from 'node:buffer';
import type { ModulesContainer } from '@nestjs/core';
import type { Request } from 'express';
import { pluginOfModule } from '#core';
import { exchangeOf } from '../exchange.js';

type FileFilter = (request: Request, file: { originalname: string }, done: unknown) => void;

/**
 * Clients send a file's name as UTF-8, and multer reads it as Latin-1. `FileInterceptor` and its kin keep
 * their multer in a field, and its filter is the first to see a file, ahead of a storage that names it.
 */
export function decodeFileNames(modules: ModulesContainer): void {
  for (const module of modules.values()) {
    for (const { instance } of pluginOfModule(module) ? module.injectables.values() : []) {
      const { multer } = Object(instance) as { multer?: { fileFilter?: FileFilter } };
      const filter = multer?.fileFilter;
      if (!multer || typeof filter !== 'function') continue;
      multer.fileFilter = (request, file, done) => {
        const bytes = Buffer.from(file.originalname, 'latin1');
        const isGarbled = bytes.toString('latin1') === file.originalname && isUtf8(bytes);
        if (isGarbled && !exchangeOf(request)?.match?.atRoot) file.originalname = bytes.toString();
        filter(request, file, done);
      };
    }
  }
}
