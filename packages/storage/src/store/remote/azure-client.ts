// Finds the account and its credentials in the variables that the Azure command line reads.
import type * as Identity from '@azure/identity';
import type * as Sdk from '@azure/storage-blob';
import { loadOptional, MillraceError } from '@millrace/common';
import type { Address } from './address.js';

const OPTIONS = { retryOptions: { maxTries: 1 } };

export const AZURE_ACCESS_HINT =
  'Set AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT with AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN, or give the identity the role Storage Blob Data Contributor. On a cluster, each worker needs them in its environment.';

export async function containerClient({ scheme, authority }: Address): Promise<Sdk.ContainerClient> {
  const sdk = await loadOptional<typeof Sdk>('@azure/storage-blob', 'abfs:// locations');
  const { env } = process;
  const [container = '', host = ''] = authority.split('@');
  const [named, , ...suffix] = host.split('.');
  const refuse = (problem: string) =>
    new MillraceError('STORE_FAILED', `Cannot open ${scheme}://${authority}: ${problem}.`, { hint: AZURE_ACCESS_HINT });
  const checkAccount = (account: string | undefined): void => {
    if (named && account && named !== account) throw refuse(`the credentials are for the account ${account}`);
  };

  if (env.AZURE_STORAGE_CONNECTION_STRING) {
    let service: Sdk.BlobServiceClient;
    try {
      service = sdk.BlobServiceClient.fromConnectionString(env.AZURE_STORAGE_CONNECTION_STRING, OPTIONS);
    } catch {
      // The client's own error may quote the string.
      throw refuse('AZURE_STORAGE_CONNECTION_STRING is malformed');
    }
    checkAccount(service.accountName);
    return service.getContainerClient(container);
  }

  const account = named || env.AZURE_STORAGE_ACCOUNT;
  if (!account) throw refuse('neither the URL nor the environment names a storage account');
  const endpoint =
    env.AZURE_STORAGE_SERVICE_ENDPOINT || `https://${account}.blob.${suffix.join('.') || 'core.windows.net'}`;
  const url = `${endpoint.replace(/\/$/, '')}/${container}`;
  const { AZURE_STORAGE_KEY: key, AZURE_STORAGE_SAS_TOKEN: token } = env;
  if (key || token || env.AZURE_STORAGE_SERVICE_ENDPOINT) checkAccount(env.AZURE_STORAGE_ACCOUNT);
  if (key) return new sdk.ContainerClient(url, new sdk.StorageSharedKeyCredential(account, key), OPTIONS);
  if (token) return new sdk.ContainerClient(`${url}?${token.replace(/^\?/, '')}`, undefined, OPTIONS);
  const identity = await loadOptional<typeof Identity>('@azure/identity', 'abfs:// locations with no key or token');
  return new sdk.ContainerClient(url, new identity.DefaultAzureCredential(), OPTIONS);
}
