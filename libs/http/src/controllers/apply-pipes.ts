import {
  type ArgumentMetadata,
  HttpException,
  type PipeTransform,
  ValidationPipe,
} from '@nestjs/common';
import type { Request } from 'express';
import { type ArgumentPlace, faultOf, invalidInput } from '#core';
import { findRoundedTexts, Issues } from '#schema';
import { isI18nPipe } from '../internals/is-i18n-pipe.js';

/** One parameter of a request, on its way through its pipes. */
export interface Piping {
  readonly pipes: readonly PipeTransform[];
  readonly given: unknown;
  readonly metadata: ArgumentMetadata;
}

/** A `ValidationPipe` sees an `Object`, which it lets pass: FrameX validates, and answers 422. */
export async function applyPipes({ pipes, given, metadata }: Piping): Promise<unknown> {
  let value = given;
  for (const pipe of pipes)
    value = await pipe.transform(
      value,
      pipe instanceof ValidationPipe ? { ...metadata, metatype: Object } : metadata,
    );
  return value;
}

/** Throws for input that FrameX has refused: in the words of nestjs-i18n's pipe if that refuses it too, and else in ours. */
export async function refuseTranslated(error: unknown, pipings: readonly Piping[]): Promise<never> {
  if (faultOf(error).code !== 'VALIDATION_FAILED') throw error;
  for (const { pipes, given, metadata } of pipings) {
    try {
      await pipes.find(isI18nPipe)?.transform(given, metadata);
    } catch (translated) {
      if (translated instanceof HttpException) throw translated;
    }
  }
  throw error;
}

/** Nest's `ParseIntPipe` rounds a long id to its neighbour. */
export function refuseRoundedByPipe(
  { in: place, name }: { in: ArgumentPlace; name: string },
  value: unknown,
  request: Request,
): void {
  const issues = new Issues();
  const given = request[place === 'path' ? 'params' : 'query'][name];
  findRoundedTexts(given, value, issues, [place, name]);
  if (issues.list.length) throw invalidInput(issues.list);
}
