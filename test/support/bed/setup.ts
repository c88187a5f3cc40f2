import { bed, install } from './install.ts';

await install('setup');

/** The Python of a virtualenv with Sentry, Prometheus, Jinja, pyfakefs and the like. */
export const SETUP_PYTHON = bed('setup/.venv/bin/python');
