import { describeRemoteStore } from './fixtures/store-suite.js';

describeRemoteStore('s3');
