const words = (list: string): string[] => list.split(' ');

const CODE_EXTENSIONS = new Set(
  words(
    'py pyx js mjs cjs jsx ts mts cts tsx rb rake ru php go rs java kt scala clj ex exs cs lua pl pm sh',
  ),
);

const DEFAULT_EXTENSIONS = new Set([
  ...CODE_EXTENSIONS,
  ...words(
    'html htm jinja jinja2 j2 mako erb haml slim ejs hbs mustache njk pug liquid twig mjml vue svelte tmpl gotmpl gohtml',
  ),
  ...words(
    'json jsonc json5 yaml yml toml ini cfg conf properties neon env sql graphql gql proto prisma',
  ),
]);

const DEFAULT_NAMES = /^(\.env|go\.(mod|sum|work)$)/;
/**
 * These extensions count in a template folder, where they are templates for mails and feeds.
 * Elsewhere such files are usually notes or a job's output.
 */
const TEXT_EXTENSIONS = new Set(words('txt text md xml'));
const TEMPLATE_FOLDER = /(^|\/)(templates|jinja2)\//;
const CONFIG_FOLDER = /(^|\/)(config|resources)\//;

export const NEVER_ENTERED = new Set([
  ...words(
    '.git .hg .svn .jj .bzr node_modules bower_components .yarn .pnpm-store .bundle .idea .vscode .history',
  ),
  ...words(
    '__pycache__ __pypackages__ site-packages .mypy_cache .pytest_cache .ruff_cache .tox .nox .eggs',
  ),
  ...words(
    '.hypothesis .ipynb_checkpoints .cache .parcel-cache .turbo .nx .next .nuxt .nyc_output .direnv htmlcov',
  ),
]);

/** These folders are skipped too, unless the command's script lies in them. */
export const TOOL_FOLDERS = new Set(words('.github .claude .devcontainer'));

/**
 * The hidden folders that are watched at the top of a project. Any other hidden folder there
 * belongs to a tool, such as an editor or a coding agent.
 */
export const HIDDEN_SETTINGS = /^\.(config$|env)/;

/** A folder that contains one of these is the top of a project. */
export const PROJECT_MARKERS = words('.git package.json pyproject.toml Cargo.toml go.mod');

/** A folder that contains one of these is a Python environment, whatever its name. */
export const ENVIRONMENT_MARKERS = ['pyvenv.cfg', 'conda-meta'];

export const KERNEL_FOLDERS = new Set(['/proc', '/sys', '/dev']);

/** Matches the backup, swap and lock files that editors and file managers leave behind. */
const LITTER =
  /^(\.#|\._|\.goutputstream-|flycheck_|#.*#$|4913$|\.DS_Store$)|(~|___jb_(tmp|old)___|_flymake\.\w+|\.(sw[a-px]|tmp|bak|orig|kate-swp|crswap))$/;

export function isLitter(name: string): boolean {
  return LITTER.test(name);
}

/**
 * Whether a file counts when `--ext` is not given. `folder` is relative to the working folder, and
 * ends with a slash.
 */
export function countsByDefault(folder: string, name: string): boolean {
  const extension = extensionOf(name);
  if (DEFAULT_EXTENSIONS.has(extension) || DEFAULT_NAMES.test(name)) return true;
  if (extension === 'xml' && CONFIG_FOLDER.test(folder)) return true;
  return TEXT_EXTENSIONS.has(extension) && TEMPLATE_FOLDER.test(folder);
}

export function isCode(name: string): boolean {
  return CODE_EXTENSIONS.has(extensionOf(name));
}

export function extensionOf(name: string): string {
  const dot = name.lastIndexOf('.');
  return dot < 0 ? '' : name.slice(dot + 1).toLowerCase();
}
