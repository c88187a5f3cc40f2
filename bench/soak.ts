// npm run soak [-- seed [restarts [celery reloads]]]
import { soakCelery } from './soak-celery.ts';
import { soakPuppets } from './soak-puppets.ts';

const [seed = 1, restarts = 1000, reloads = 100] = process.argv.slice(2).map(Number);

console.log('puppets', await soakPuppets(seed, restarts));
console.log('celery', await soakCelery(seed, reloads));
