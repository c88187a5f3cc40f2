import { linuxPlatform } from './linux.ts';
import { macosPlatform } from './macos.ts';
import type { Platform } from './platform.ts';
import { windowsPlatform } from './windows.ts';

export function currentPlatform(): Platform {
  if (process.platform === 'linux') return linuxPlatform();
  return process.platform === 'win32' ? windowsPlatform() : macosPlatform();
}
