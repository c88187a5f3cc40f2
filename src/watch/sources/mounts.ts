import { isInside, readOrNothing } from '../../util/paths.ts';

/** On these file systems another machine can change a file, which raises no event on this one. */
const SHARED_FILE_SYSTEMS =
  /^(9p|nfs4?|cifs|smb\w*|vboxsf|virtiofs|fakeowner|prl_fs|vmhgfs|drvfs|ceph|afs|fuse(\.(?!fuse-overlayfs).+)?)$/;

export interface Mount {
  path: string;
  type: string;
}

export function readMounts(mountinfo = readOrNothing('/proc/self/mountinfo') ?? ''): Mount[] {
  return mountinfo.split('\n').flatMap((line): Mount[] => {
    const [mount = '', filesystem] = line.split(' - ');
    const path = mount
      .split(' ')[4]
      ?.replace(/\\(\d{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
    return path && filesystem ? [{ path, type: filesystem.split(' ')[0] ?? '' }] : [];
  });
}

/**
 * Returns a function that finds the mount that a path lies on. That function returns `undefined`
 * unless the mount is a shared one, whose events cannot be relied on.
 */
export function sharedMounts(all: Mount[]): (path: string) => Mount | undefined {
  const shared = all.filter(({ type }) => SHARED_FILE_SYSTEMS.test(type));
  const relevant = all
    .filter(({ path }) => shared.some((mount) => isInside(mount.path, path)))
    .sort((a, b) => a.path.length - b.path.length);
  return (path) => {
    const share = /^\\\\[^\\?.][^\\]*\\[^\\]+/.exec(path)?.[0];
    if (share) return { path: share, type: 'network' };
    const mount = relevant.findLast((mount) => isInside(mount.path, path));
    return mount && shared.includes(mount) ? mount : undefined;
  };
}
