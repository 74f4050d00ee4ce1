// The URLs of remote stores. As in the services' own tools, a path is taken letter for letter: `%20` is three characters.
import { excerpt, MillraceError } from '@millrace/common';

export interface Address {
  readonly service: 's3' | 'azure' | 'webhdfs';
  readonly scheme: string;
  readonly authority: string;
  /** With no slash at either end. Empty for the top of the bucket, container or file system. */
  readonly key: string;
}

interface Form {
  readonly service: Address['service'];
  readonly authority: RegExp;
  readonly example: string;
}

const S3: Form = { service: 's3', authority: /^[\w.-]+$/, example: 's3://bucket/path' };
const AZURE: Form = {
  service: 'azure',
  authority: /^[a-z\d$-]+(@[a-z\d]+(\.(dfs|blob)\.[a-z\d.-]+)?)?$/,
  example: 'abfs://container/path or abfs://container@account.dfs.core.windows.net/path',
};
const HDFS: Form = {
  service: 'webhdfs',
  authority: /^([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?$/i,
  example: 'webhdfs://namenode:9870/path',
};
const FORMS = new Map(Object.entries({ s3: S3, s3a: S3, abfs: AZURE, abfss: AZURE, webhdfs: HDFS, swebhdfs: HDFS }));
/** `s3:/bucket`, which `path.join` makes, matches with no authority. It must not be taken for a local folder. */
const URL_PARTS = /^\s*([a-z\d]+):(?:\/\/([^/]*))?(.*)$/is;
const SIGNED = /[?&](sig|signature|x-amz-[\w-]+|delegation|user\.name)=/i;

/** Undefined for a location of another kind. An error never quotes the URL, which may hold a secret. */
export function parseAddress(location: string): Address | undefined {
  const [, given = '', authority = '', path = ''] = URL_PARTS.exec(location) ?? [];
  const scheme = given.toLowerCase();
  const form = FORMS.get(scheme);
  if (!form) return undefined;
  const isReachable = form.service !== 'webhdfs' || URL.canParse(`http://${authority}`);
  if (!form.authority.test(authority) || !isReachable || SIGNED.test(path)) {
    throw new MillraceError('BAD_LOCATION', `This ${scheme}:// location is malformed, or holds credentials.`, {
      hint: `Write it as ${form.example}. Credentials go in the environment, since locations are logged and stored.`,
    });
  }
  return below({ service: form.service, scheme, authority, key: '' }, path);
}

export function below(address: Address, path: string): Address {
  const names = `${address.key}/${path}`.split('/').filter((name) => name !== '' && name !== '.');
  if (names.includes('..')) {
    throw new MillraceError(
      'BAD_LOCATION',
      `The path '${excerpt(path)}' must stay inside ${excerpt(formatAddress(address))}.`,
      {
        hint: "Leave '..' out of it.",
      },
    );
  }
  return { ...address, key: names.join('/') };
}

export function formatAddress({ scheme, authority, key }: Address): string {
  return `${scheme}://${authority}${key && '/'}${key}`;
}

export const nameOf = (key: string): string => key.slice(key.lastIndexOf('/') + 1);

/** The key's folder with its last slash, or nothing at the top. */
export const folderOf = (key: string): string => key.slice(0, key.lastIndexOf('/') + 1);
