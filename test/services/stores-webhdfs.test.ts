import { describeRemoteStore } from './fixtures/store-suite.js';

describeRemoteStore('webhdfs');
