import { provideEngine } from '../provide-engine.js';

export * from '../public.js';

provideEngine();
