import type { Emit } from '../events.ts';
import { linuxPlatform } from './linux.ts';
import { MacosPlatform } from './macos.ts';
import type { Platform } from './platform.ts';
import { WindowsPlatform } from './windows.ts';

export function currentPlatform(emit: Emit): Platform {
  if (process.platform === 'linux') return linuxPlatform();
  return process.platform === 'win32' ? new WindowsPlatform(emit) : new MacosPlatform(emit);
}
