// One file, so that each server starts once.
import { describe } from 'vitest';
import { openStore } from '../../packages/storage/src/index.js';
import { describeStoreContract } from '../../packages/storage/src/store/fixtures/store-contract.js';
import { useRemoteStore } from './fixtures/remote-stores.js';
import { describeStoreFaults } from './fixtures/store-faults.js';
import { describeStoreJobs } from './fixtures/store-jobs.js';

describe.each(['s3', 'abfs', 'webhdfs'])('%s', (kind) => {
  const remote = useRemoteStore(kind);
  describeStoreContract(`the ${kind} store`, () => openStore(remote.newUrl()));
  describe('faults', () => describeStoreFaults(remote));
  describe('jobs', () => describeStoreJobs(remote));
});
