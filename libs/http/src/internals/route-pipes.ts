import { Injectable, type PipeTransform } from '@nestjs/common';
import { ContextIdFactory, ExternalContextCreator, ModulesContainer } from '@nestjs/core';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import type { PipesContextCreator } from '@nestjs/core/pipes/pipes-context-creator.js';
import { assume } from '#common';

/** The global, class and method pipes of a route, as Nest would make them. FrameX runs them itself, to choose what each sees. */
@Injectable()
export class RoutePipes {
  private readonly creator: PipesContextCreator;
  private readonly known = new Map<unknown, PipeTransform[]>();
  private places?: Map<unknown, { moduleKey: string; wrapper: InstanceWrapper }>;

  constructor(
    private readonly modules: ModulesContainer,
    external: ExternalContextCreator,
  ) {
    this.creator = Reflect.get(external, 'pipesContextCreator') as PipesContextCreator;
    assume(
      typeof this.creator?.create === 'function',
      '@nestjs/core',
      'ExternalContextCreator has a pipesContextCreator',
    );
  }

  of(controller: object, method: () => unknown, request: object): PipeTransform[] {
    const known = this.known.get(method);
    if (known) return known;
    this.places ??= new Map(
      [...this.modules].flatMap(([moduleKey, { controllers }]) =>
        [...controllers].map(([type, wrapper]) => [type, { moduleKey, wrapper }] as const),
      ),
    );
    const place = this.places.get(controller.constructor);
    assume(place, '@nestjs/core', 'a module keeps its controllers by class');
    const { moduleKey, wrapper } = place;
    // A request-scoped pipe makes its controller request-scoped too.
    const contextId = wrapper.isDependencyTreeStatic()
      ? undefined
      : ContextIdFactory.getByRequest(request);
    const pipes = this.creator.create(controller, method, moduleKey, contextId, wrapper.id);
    if (!contextId) this.known.set(method, pipes);
    return pipes;
  }
}
