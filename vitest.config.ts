import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    // The engine under test is the built package, loaded by Node as a user's copy would be.
    server: { deps: { external: [/\/dist\/[^/]+\.js$/] } },
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    include: ['packages/*/src/**/*.test.ts', 'test/**/*.test.ts'],
    exclude: ['**/node_modules/**', '**/fixtures/**'],
  },
});
