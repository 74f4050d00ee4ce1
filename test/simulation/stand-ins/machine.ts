// The real heap and temporary folders, which no simulated process has to itself.
export const feedGauge = (): void => {};
export const addGauge = (): undefined => undefined;
export const retireGauge = (): void => {};
export const collectLessIfBusy = (): void => {};
export const processUsage = () => ({
  at: Date.now(),
  pid: process.pid,
  rssBytes: 0,
  heapUsedBytes: 0,
  gcMs: 0,
  cpuMs: 0,
});
export const createTempFolder = (name: string) => ({ path: `/tmp/${name}`, remove() {} });
