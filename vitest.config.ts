import { defineConfig } from 'vitest/config';

const project = (name: string, include: string[], exclude: string[] = []) => ({
  extends: true as const,
  test: { name, include, exclude: ['**/node_modules/**', '**/fixtures/**', ...exclude] },
});

export default defineConfig({
  test: {
    // The engine under test is the built package, loaded by Node as a user's copy would be.
    server: { deps: { external: [/\/dist\/[^/]+\.js$/] } },
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    projects: [
      project('node', ['packages/*/src/**/*.test.ts', 'test/**/*.test.ts'], ['test/package/**', 'test/services/**']),
      // These install from the npm registry.
      project('package', ['test/package/*.test.ts']),
      // These start the servers of scripts/services.
      project('services', ['test/services/*.test.ts']),
    ],
  },
});
