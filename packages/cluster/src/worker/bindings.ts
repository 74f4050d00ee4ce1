import { type Binding, type Config, checkBind } from '@millrace/common';

/** Where a worker's children listen: as the worker does, unless its own settings say otherwise. */
export function childBindings(worker: Binding, config: Config): Record<'driver' | 'executor', Binding> {
  const of = (role: 'driver' | 'executor'): Binding => {
    const host = config.get(`${role}.bindAddress`) ?? worker.host;
    checkBind(host);
    return { host, advertiseHost: config.get(`${role}.host`) ?? worker.advertiseHost };
  };
  return { driver: of('driver'), executor: of('executor') };
}
