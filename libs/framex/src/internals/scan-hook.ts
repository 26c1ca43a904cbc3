// Nest finds all modules, then reads what each lists, then constructs it. No code of an app runs in between.
import { Module, type ModuleMetadata, type Type } from '@nestjs/common';
import type { NestContainer } from '@nestjs/core';
import { DependenciesScanner } from '@nestjs/core/scanner.js';
import { assume } from '#common';

/** Runs when every module of an app is known. What it returns runs when their lists have been read. */
export type ScanHook = (container: NestContainer) => Promise<(() => void) | undefined>;

const HOOKS = new WeakMap<Type, ScanHook>();
let isInstalled = false;

/** A module that runs the hook in each app that imports it. */
export function moduleWithScanHook(imports: ModuleMetadata['imports'], hook: ScanHook): Type {
  let hasRun = false;
  @Module({ imports })
  class FramexScanModule {
    constructor() {
      assume(hasRun, '@nestjs/core', 'its scanner calls scanModulesForDependencies');
    }
  }
  HOOKS.set(FramexScanModule, (container) => ((hasRun = true), hook(container)));
  if (!isInstalled) install();
  return FramexScanModule;
}

/** It changes nothing for an app that has no such module. */
function install(): void {
  isInstalled = true;
  const { prototype } = DependenciesScanner;
  const read = Reflect.get(prototype, 'scanModulesForDependencies');
  prototype.scanModulesForDependencies = async function (modules): Promise<void> {
    const container = Reflect.get(this, 'container') as NestContainer;
    const afterwards = [];
    for (const { metatype } of [...(modules ?? container.getModules()).values()])
      afterwards.push(await HOOKS.get(metatype)?.(container));
    await read.call(this, modules);
    for (const step of afterwards) step?.();
  };
}
