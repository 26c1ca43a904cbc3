// Stands for an agent that instruments Nest, so that no request takes the shortcut.
globalThis._ddtrace = {};
