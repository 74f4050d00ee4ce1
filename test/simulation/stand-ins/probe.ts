import { network } from '../world/network.js';
import { world } from '../world/world.js';

export function probe(address: string, timeoutMs: number, answer: (listening: boolean) => void): void {
  const { thread, nowMs } = world;
  const [near, far] = [thread.process.host, network.hostOf(address)];
  network.carry(near, far, () => {
    const listening = network.isListening(address);
    network.carry(far, near, () => world.nowMs < nowMs + timeoutMs && world.after(0, thread, () => answer(listening)));
  });
}
