// What the Kafka connectors run on executors. Both sides provide this module, so its exports travel by reference.
export { labelParcels, pack, sendFromTask } from './parcels.js';
export { readRange } from './read-range.js';
