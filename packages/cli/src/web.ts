// The HTTP side of `millrace master` and `millrace worker`.
import { type Binding, type Config, integer } from '@millrace/common';
import { reportToGraphite, type Site, serve } from '@millrace/dashboard';

const DEFAULT_WEB_PORTS = { master: 8080, worker: 8081 };

interface WebOptions extends Binding {
  readonly config: Config;
  readonly webuiPort: string | undefined;
}

/** Resolves to the site's URL, unless the settings turn it off. It lasts as long as the process. */
export async function openSite(
  role: keyof typeof DEFAULT_WEB_PORTS,
  site: Site,
  { host, advertiseHost, config, webuiPort }: WebOptions,
): Promise<string | undefined> {
  const port = webuiPort === undefined ? DEFAULT_WEB_PORTS[role] : integer(0, 65_535)(webuiPort, '--webui-port');
  reportToGraphite(config, site.metrics);
  if (!config.get('ui.enabled')) return undefined;
  return (await serve(site, { host, advertiseHost, port, portIsDefault: webuiPort === undefined })).url;
}
